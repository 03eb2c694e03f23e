"""Adding groups one at a time, and labelling the number that is best."""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import pandas as pd

from .._cluster.tuning import tuned
from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.orders.groups import add_a_group
from .._core.orders.nesting import Variant
from .._core.orders.search import solve
from .._core.orders.starts import Run
from .._core.rows.batch import Rows
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._errors import counted
from .._models.specification import Specification
from .._results.building import build_mixture
from .._results.criteria import bic, criterion
from .._results.fit import Fit
from .._results.mixture_fit import MixtureFit

# The best fits to one sample, by their model and number of groups.
Known: TypeAlias = dict[tuple[Variant, int], MLE]

MAX_GROUPS = 12
# Every row has a gradient for every item and group.
MAX_ITEMS = 200


def ladder(
    single: MLE, given: Array | None, most: int, early: bool, run: Run, known: Known | None = None
) -> Iterator[MLE]:
    """Yield the best fits of 1 to `most` groups; if `early`, only until the criterion rises.

    Ladders on the same rows and covariates may share what is `known`, which only saves time.
    """
    searched = given is None
    fewer = single
    yield single
    steps = _more_groups(single, given, run, {} if known is None else known)
    for more in itertools.islice(steps, most - 1):
        yield more
        before, after = (criterion(mle.rows, mle.model, searched) for mle in (fewer, more))
        if early and after >= before:
            return
        fewer = more


def _more_groups(single: MLE, given: Array | None, run: Run, known: Known) -> Iterator[MLE]:
    """Yield the best fits of 2, 3, ... groups, each started from the models that it contains too.

    Those gain their groups in step, by just the search that they would have on their own.
    """
    rows, layout = single.rows, single.model.layout
    own = Variant.of(layout, given)
    known[own, 1] = single
    for n_groups in itertools.count(2):
        for variant in own.with_all_narrower(rows.n_slots):
            with tuned():
                if (variant, 1) not in known:
                    known[variant, 1], _ = solve(rows, variant.layout(layout), variant.given)
                if (variant, n_groups) not in known:
                    fewer = known[variant, n_groups - 1]
                    contained = [known[other, n_groups] for other in variant.narrower(rows.n_slots)]
                    known[variant, n_groups] = add_a_group(fewer, variant.given, run, contained)
        yield known[own, n_groups]


def here(kernel: Callable[[range], list[Model]], n: int) -> list[Model]:
    """Run the starts of a search in this task."""
    return kernel(range(n))


def numbers_determined(rows: Rows) -> float:
    """Return a bound on the parameters that the rows can determine.

    The outcomes of one person's rankings multiply, so then the number of rows is the bound.
    """
    of_one_ranking = Design.pooled(rows).freedom
    has_repeats = rows.persons is not None and rows.n_units < rows.n_rows
    return max(of_one_ranking, rows.n_rows) if has_repeats else of_one_ranking


def most_groups(single: MLE) -> tuple[int, str]:
    """Return the most groups that can be fitted, and why no more."""
    rows, layout = single.rows, single.model.layout
    each, free = rows.n_items, numbers_determined(rows)
    limits = [
        (MAX_GROUPS, f"{MAX_GROUPS} is the limit"),
        (99 if rows.persons is None else round(rows.n_units), "there are no more people"),
        (rows.n_rows, f"there are only {counted(rows.n_rows, 'distinct ranking')}"),
        (
            max(1, int(min(1 + (free - layout.n_without_covariates) // each, 99))),
            f"rankings as short as these determine at most {free:,.0f} numbers, and each group "
            f"takes {each}",
        ),
        (1 if rows.n_items > MAX_ITEMS else 99, f"mixtures are limited to {MAX_ITEMS} items"),
    ]
    return min(limits)


def selection(found: list[MLE], searched: bool) -> pd.DataFrame:
    """Return the table that the number of groups is chosen from."""
    rows = {
        mle.model.layout.n_groups: (
            mle.loglik,
            bic(mle.rows, mle.model),
            criterion(mle.rows, mle.model, searched),
            mle.n_starts,
            mle.n_reached,
        )
        for mle in found
    }
    columns = ["loglik", "bic", "criterion", "n_starts", "n_reached"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("groups")


def best_mixture(
    spec: Specification,
    found: list[MLE],
    given: Array | None,
    single: Fit | None,
    notes: list[str],
    stacklevel: int,
) -> MixtureFit:
    """Return the best of these fits by the criterion. `single` is the fit of one group."""
    table = selection(found, given is None)
    best = found[table.criterion.argmin()]
    notes = notes + [
        f"The fit of {counted(n_groups, 'group')} did not converge, so its criterion may be too "
        "high."
        for n_groups, mle in zip(table.index, found, strict=True)
        if mle is not best and not mle.converged
    ]
    with tuned():
        return build_mixture(spec, best, given, table, single, notes, stacklevel + 1)
