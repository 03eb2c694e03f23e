"""Adding groups one at a time, and labelling the number that is best."""

import warnings
from collections.abc import Callable, Iterator

import pandas as pd

from .._cluster.tuning import tuned
from .._core.fitting.solution import Solution
from .._core.likelihood.model import Model
from .._core.orders.groups import Best, Run, add_a_group
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._errors import BoundaryWarning, ConvergenceWarning, counted
from .._models.specification import Specification
from .._results.criteria import bic, criterion
from .._results.described import described_fit
from .._results.fitting import Fit
from .._results.mixture_fit import MixtureFit
from .._results.remarks import NOT_CONVERGED, group_notes, search_note

MAX_GROUPS = 12
# Every row has a gradient for every item and group.
MAX_ITEMS = 200


def ladder(
    single: Solution, given: Array | None, most: int, early: bool, run: Run
) -> Iterator[Best]:
    """Yield the best fits of 1 to `most` groups; if `early`, only until the criterion rises."""
    yield (best := Best(single))
    for _ in range(1, most):
        with tuned():
            fewer, best = best.solution, add_a_group(best.solution, given, run)
        yield best
        if early and criterion(single.rows, best.solution.model, given is None) >= criterion(
            single.rows, fewer.model, given is None
        ):
            return


def here(kernel: Callable[[range], list[Model]], n: int) -> list[Model]:
    """Run the starts of a search in this task."""
    return kernel(range(n))


def most_groups(single: Solution) -> tuple[int, str]:
    """Return the most groups that can be fitted, and why no more."""
    rows, form = single.rows, single.model.form
    each, free = rows.n_items, Design.pooled(rows).freedom
    limits = [
        (MAX_GROUPS, f"{MAX_GROUPS} is the limit"),
        (rows.n_rows, f"there are only {counted(rows.n_rows, 'distinct ranking')}"),
        (
            max(1, int(min(1 + (free - form.n_without_covariates) // each, 99))),
            f"rankings as short as these determine at most {free:,.0f} numbers, and each group "
            f"takes {each}",
        ),
        (1 if rows.n_items > MAX_ITEMS else 99, f"mixtures are limited to {MAX_ITEMS} items"),
    ]
    return min(limits)


def selection(found: list[Best], searched: bool) -> pd.DataFrame:
    """Return the table that the number of groups is chosen from."""
    rows = {
        solution.model.form.n_groups: (
            solution.loglik,
            bic(*solution[:2]),
            criterion(*solution[:2], searched),
            *starts,
        )
        for solution, *starts in found
    }
    columns = ["loglik", "bic", "criterion", "n_starts", "n_reached"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("groups")


def label_groups(
    spec: Specification,
    found: list[Best],
    given: Array | None,
    single: Fit | None,
    notes: list[str],
    stacklevel: int,
) -> MixtureFit:
    """Label the best of these fits, and warn of its faults. `single` is the fit of one group."""
    table = selection(found, given is None)
    solution = found[table.criterion.argmin()].solution
    model, g = solution.model, solution.model.form.n_groups
    if not solution.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=stacklevel)
    notes = notes + [
        f"The fit of {counted(other, 'group')} did not converge, so its criterion may be too high."
        for other, best in zip(table.index, found, strict=True)
        if other != g and not best.solution.converged
    ]
    if single is not None and g == 1:
        described = single._described
        faults = [(single._record or {})["boundary_note"]] if single.boundary else []
    else:
        with tuned():
            faults, single = group_notes(spec, solution) + _thin(solution), None
            described = described_fit(spec, solution, searched=given is None)[0]
        limit = search_note(solution.rows) if given is None else ""
        notes = [*faults, *notes, *filter(None, [limit])]
    if faults:
        warnings.warn(" ".join(faults), BoundaryWarning, stacklevel=stacklevel)
    if described is not None and "cautions" in described.attrs:
        warnings.warn(described.attrs["cautions"].replace("\n", " "), stacklevel=stacklevel)
    return MixtureFit(
        weights=model.shares[0],
        rho=model.orders[0].astype(int) + 1,
        support=model.support[0],
        loglik=solution.loglik,
        boundary=solution.boundary,
        converged=solution.converged,
        selection=table,
        notes=tuple(notes),
        dampening=model.form.curve.kind if model.form.curve else None,
        _data=spec.data,
        _described=described,
        _given=given,
        _single=single,
        _point=model.point[0],
    )


def _thin(solution: Solution) -> list[str]:
    form, n_rows = solution.model.form, solution.rows.n_rows
    if n_rows > form.n_parameters + 1:
        return []
    return [
        f"{form.n_groups} groups have {form.n_parameters} parameters, and there are only "
        f"{counted(n_rows, 'distinct ranking')}, so other groups may fit as well."
    ]
