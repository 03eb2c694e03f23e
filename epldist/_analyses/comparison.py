"""Comparing the explanations of one data set: orders, dampening, groups and factors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.likelihood.mixing import MAX_FACTORS
from .._data.rankings import Rankings
from .._data.validation import Seed, check_seed, seed_or_rng, whole_number
from .._errors import ModelNotAllowedError, listed
from .._results.building import build_factors
from .._results.criteria import inflation
from .._results.remarks import data_record
from .._results.variables import COMPARISON, analysis_dataset
from .analysis import Analysis
from .factors import check_factors
from .families import FAMILIES, Candidate, Differences, FamilyFits, Setup, Tasks, candidates, set_up
from .folds import check_folds, deal_folds, held_out_columns
from .ladder import MAX_GROUPS, best_mixture, most_groups

if TYPE_CHECKING:
    from distributed import Client

# There are too few tasks to time some first, so beyond this work processes start at once.
_LONG_WORK = 100_000


def compare(
    data: Rankings,
    groups: int = 4,
    folds: int = 0,
    seed: Seed = None,
    client: Client | None = None,
    *,
    factors: int = MAX_FACTORS,
    rng: Seed = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit the usual explanations of rankings, and rank them by the criterion.

    They are the forward, the backward and any order; the forward and any order with steady
    dampening; groups that are forward, forward and dampened, or each in any order; and factors that
    are forward, forward and dampened, or backward. The criterion is BIC, plus a charge for each
    order searched: 2 log K!, or less where the rows cannot tell all orders apart. A lead under 6 is
    undecided, as is one under 12 between groups and factors.

    Parameters
    ----------
    data : Rankings
    groups : int
        The most groups to try. Each model of groups adds them until its criterion rises.
    folds : int
        If 2 or more, also fit every model afresh without each part of the rankers, and score it
        on that part.
    factors : {0, 1, 2}
        The most factors to try, which are added in the same way. 0 leaves their models out.
    seed, rng, client, progress
        As for `check`. Only the folds are random.

    Returns
    -------
    xarray.Dataset
        By ``model``, best first: ``loglik``, ``n_parameters``, ``criterion``, ``groups``,
        ``factors`` and ``orders``; with folds, ``heldout_loglik``, and ``heldout_gap_se`` for its
        gap to the first model's; with covariates, ``covariate_gain``. One that the data do not
        allow comes last, with NaN and its ``obstacle``.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL("forward", [30, 9, 3, 1], sharpness=[1, 0.3, 0.1]).sample(2000, seed=1)
    >>> compare(data, groups=1).model.values[0]
    'forward_dampened'
    """
    seed = seed_or_rng(seed, rng)
    return Comparison(Analysis(data, client, progress), groups, factors, folds, seed).table


class Comparison:
    """The `table` of `compare`, with the fits behind it."""

    def __init__(
        self, analysis: Analysis, groups: int, factors: int, folds: int, seed: Seed
    ) -> None:
        self._analysis = analysis
        self._most_groups = whole_number("groups", groups, 1, MAX_GROUPS)
        self._most_factors = check_factors(factors)
        self._seed = check_seed(seed)
        self._held_out = deal_folds(analysis.rows, check_folds(analysis.rows, folds), self._seed)

        setups, self._obstacles = self._set_up_families()
        self._fits = self._fit(setups)
        self._note_missing_groups()
        found = [own for fits in self._fits for own in candidates(fits.setup, fits.on_all_rows)]
        self._ranked = sorted(found, key=lambda candidate: candidate.criterion)
        self.table = self._tabulate()

    def _set_up_families(self) -> tuple[list[Setup], dict[str, str]]:
        """Return the families that the rankings allow, and why they do not allow the others."""
        setups, obstacles = [], {}
        for family in FAMILIES:
            has_factors = family.differences is Differences.FACTORS
            if has_factors and not self._most_factors:
                continue
            try:
                setups.append(set_up(self._analysis.spec, family))
            except ModelNotAllowedError as refusal:
                obstacles[family.extended_name if has_factors else family.name] = refusal.cause
        return setups, obstacles

    def _fit(self, setups: list[Setup]) -> list[FamilyFits]:
        spec, rows = self._analysis.spec, self._analysis.rows
        without_covariates = spec.without_covariates() if spec.encoding else None
        most = self._most_groups, self._most_factors
        tasks = Tasks(setups, rows, without_covariates, *most, self._held_out)
        is_long = rows.work * tasks.n_each * max(most) ** 2 > _LONG_WORK
        results = self._analysis.run(tasks, len(tasks), "families of models", long=is_long)
        return tasks.by_family(results)

    def _note_missing_groups(self) -> None:
        """Say why no groups of a family were fitted, where they were asked for."""
        ladders = {fits.setup.family: fits.on_all_rows for fits in self._fits}
        for family in FAMILIES:
            if family.differences is not Differences.GROUPS or self._most_groups == 1:
                continue
            if family not in ladders:
                self._obstacles[family.extended_name] = self._obstacles[family.name]
            elif len(ladders[family]) == 1:
                self._obstacles[family.extended_name] = most_groups(ladders[family][0])[1]

    def _tabulate(self) -> xr.Dataset:
        analysis, rows = self._analysis, self._analysis.rows
        names = [*(candidate.name for candidate in self._ranked), *self._obstacles]
        table = [*map(_row, self._ranked), *map(_empty_row, self._obstacles.values())]
        values: dict[str, Any] = {column: [row[column] for row in table] for column in table[0]}
        attrs = analysis.stamped(data_record(analysis.data))
        attrs["kind"] = "comparison"
        attrs["n_items"] = analysis.data.n_items
        attrs["longest"] = rows.n_slots
        attrs["most_groups"] = self._most_groups
        attrs["most_factors"] = self._most_factors
        attrs |= analysis.spec.record_of_rankers()
        if analysis.spec.robust:
            attrs["design_effect"] = inflation(rows)
        if analysis.spec.encoding:
            gains = {name: gain for fits in self._fits for name, gain in fits.gains().items()}
            values["covariate_gain"] = [gains.get(name, np.nan) for name in names]
        if len(self._held_out):
            scores = {name: own for fits in self._fits for name, own in fits.scores().items()}
            values |= held_out_columns(names, scores, self._held_out, rows)
            attrs |= {"folds": len(self._held_out), "seed": str(self._seed)}
        dataset = analysis_dataset(values, {"model": names}, attrs, COMPARISON)
        dataset.model.attrs["description"] = "model that was fitted"
        return dataset

    def leader(self) -> dict[str, Any]:
        """Return the arguments with which `check` tests the leading model."""
        leader = self._ranked[0]
        if leader.rung == 0:
            return {"rho": leader.family.rho, "dampening": leader.family.dampening}
        fits = next(fits for fits in self._fits if fits.setup.family == leader.family)
        if leader.n_factors:
            with tuned():
                spec, ladder = self._analysis.spec, fits.on_all_rows
                return {"groups": build_factors(spec, ladder, leader.n_factors, None, None, 2)}
        several = fits.on_all_rows[1:]
        return {"groups": best_mixture(self._analysis.spec, several, fits.setup.given, None, [], 2)}


def _row(candidate: Candidate) -> dict[str, Any]:
    model = candidate.mle.model
    return {
        "loglik": candidate.mle.loglik,
        "n_parameters": model.layout.n_parameters,
        "criterion": candidate.criterion,
        "groups": candidate.n_groups,
        "factors": candidate.n_factors,
        "orders": "; ".join(listed(rho, len(rho)) for rho in model.orders[0] + 1),
        "fit_converged": candidate.mle.converged,
        "obstacle": "",
    }


def _empty_row(obstacle: str) -> dict[str, Any]:
    numbers = dict.fromkeys(("loglik", "n_parameters", "criterion"), np.nan)
    return numbers | {
        "groups": 0,
        "factors": 0,
        "orders": "",
        "fit_converged": True,
        "obstacle": obstacle,
    }
