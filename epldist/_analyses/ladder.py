"""Adding groups one at a time, and labelling the number that is best."""

import warnings
from collections.abc import Callable, Iterator

import pandas as pd

from .._cluster.tuning import tuned
from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.orders.groups import Run, add_a_group
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._errors import BoundaryWarning, ConvergenceWarning, counted
from .._models.specification import Specification
from .._results.criteria import bic, criterion
from .._results.base_fit import described_fit
from .._results.fit import Fit
from .._results.mixture_fit import MixtureFit
from .._results.remarks import NOT_CONVERGED, group_notes, search_note

MAX_GROUPS = 12
# Every row has a gradient for every item and group.
MAX_ITEMS = 200


def ladder(single: MLE, given: Array | None, most: int, early: bool, run: Run) -> Iterator[MLE]:
    """Yield the best fits of 1 to `most` groups; if `early`, only until the criterion rises."""
    searched = given is None
    fewer = single
    yield single
    for _ in range(1, most):
        with tuned():
            more = add_a_group(fewer, given, run)
        yield more
        before, after = (criterion(mle.rows, mle.model, searched) for mle in (fewer, more))
        if early and after >= before:
            return
        fewer = more


def here(kernel: Callable[[range], list[Model]], n: int) -> list[Model]:
    """Run the starts of a search in this task."""
    return kernel(range(n))


def most_groups(single: MLE) -> tuple[int, str]:
    """Return the most groups that can be fitted, and why no more."""
    rows, layout = single.rows, single.model.layout
    each, free = rows.n_items, Design.pooled(rows).freedom
    limits = [
        (MAX_GROUPS, f"{MAX_GROUPS} is the limit"),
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


def label_groups(
    spec: Specification,
    found: list[MLE],
    given: Array | None,
    single: Fit | None,
    notes: list[str],
    stacklevel: int,
) -> MixtureFit:
    """Label the best of these fits, and warn of its faults. `single` is the fit of one group."""
    table = selection(found, given is None)
    mle = found[table.criterion.argmin()]
    model, g = mle.model, mle.model.layout.n_groups
    if not mle.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=stacklevel)
    notes = notes + [
        f"The fit of {counted(other, 'group')} did not converge, so its criterion may be too high."
        for other, best in zip(table.index, found, strict=True)
        if other != g and not best.converged
    ]
    if single is not None and g == 1:
        described = single._described
        faults = [(single._record or {})["boundary_note"]] if single.boundary else []
    else:
        with tuned():
            faults, single = group_notes(spec, mle) + _thin(mle), None
            described = described_fit(spec, mle, searched=given is None)[0]
        limit = search_note(mle.rows) if given is None else ""
        notes = [*faults, *notes, *filter(None, [limit])]
    if faults:
        warnings.warn(" ".join(faults), BoundaryWarning, stacklevel=stacklevel)
    if described is not None and "cautions" in described.attrs:
        warnings.warn(described.attrs["cautions"].replace("\n", " "), stacklevel=stacklevel)
    return MixtureFit(
        weights=model.shares[0],
        rho=model.orders[0].astype(int) + 1,
        support=model.support[0],
        loglik=mle.loglik,
        boundary=mle.boundary,
        converged=mle.converged,
        selection=table,
        notes=tuple(notes),
        dampening=model.layout.curve.kind if model.layout.curve else None,
        _data=spec.data,
        _described=described,
        _given=given,
        _single=single,
        _point=model.parameters[0],
    )


def _thin(mle: MLE) -> list[str]:
    layout, n_rows = mle.model.layout, mle.rows.n_rows
    if n_rows > layout.n_parameters + 1:
        return []
    return [
        f"{layout.n_groups} groups have {layout.n_parameters} parameters, and there are only "
        f"{counted(n_rows, 'distinct ranking')}, so other groups may fit as well."
    ]
