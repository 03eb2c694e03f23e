"""The families of models that `compare` fits, and the tasks that fit them."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._core.fitting.mle import MLE
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.model import Likelihood
from .._core.likelihood.predictor import Predictor
from .._core.orders.search import solve
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._errors import ModelNotAllowedError
from .._models.specification import Specification
from .._results.criteria import bic, criterion
from .._results.remarks import why_no_mixed_order
from .factors import most_factors, with_factors
from .ladder import Known, here, ladder, most_groups


class Differences(Enum):
    """How a family lets rankers differ."""

    NONE = auto()
    GROUPS = auto()
    FACTORS = auto()


class Family(NamedTuple):
    """A model of one group, whose `rho` is None if it is searched, and what is added to it."""

    name: str
    rho: str | None
    dampening: str | None
    differences: Differences

    @property
    def extended_name(self) -> str:
        """The name of its best model with several groups, or with factors."""
        return f"{self.name}_{self.differences.name.lower()}"


# The costliest come first, so that the run ends on short tasks.
FAMILIES = (
    Family("any_order", None, None, Differences.GROUPS),
    Family("forward_dampened", "forward", "steady", Differences.GROUPS),
    Family("forward_dampened", "forward", "steady", Differences.FACTORS),
    Family("backward", "backward", None, Differences.FACTORS),
    Family("forward", "forward", None, Differences.FACTORS),
    Family("forward", "forward", None, Differences.GROUPS),
    Family("any_order_dampened", None, "steady", Differences.NONE),
    Family("backward", "backward", None, Differences.NONE),
)


class Setup(NamedTuple):
    """A family as the core takes it: the layout of one group, and any order that is held."""

    family: Family
    layout: ParameterLayout
    given: Array | None


def set_up(spec: Specification, family: Family) -> Setup:
    """Return a family's setup, unless the rankings do not allow it or it repeats another."""
    cannot_search = family.rho is None and not spec.rows.takes_any_order
    mirrors_forward = family.rho == "backward" and spec.rows.n_slots == 2
    if cannot_search or mirrors_forward:
        raise ModelNotAllowedError(why_no_mixed_order(spec.rows))
    layout, given = spec.model(family.rho, family.dampening)
    if family.differences is Differences.FACTORS:
        most, limit = most_factors(spec.rows, layout, np.asarray(given))
        if most == 0:
            raise ModelNotAllowedError(limit)
    return Setup(family, layout, given)


class Candidate(NamedTuple):
    """A row of the comparison: a family's fit of one group, or its best with groups or factors."""

    family: Family
    mle: MLE

    @property
    def n_groups(self) -> int:
        """The number of its groups."""
        return self.mle.model.layout.n_groups

    @property
    def n_factors(self) -> int:
        """The number of its factors."""
        return self.mle.model.layout.n_factors

    @property
    def rung(self) -> int:
        """Its place among the family's fits, which each add a group or a factor."""
        return self.n_groups - 1 + self.n_factors

    @property
    def name(self) -> str:
        """Its label in the table."""
        return self.family.extended_name if self.rung else self.family.name

    @property
    def criterion(self) -> float:
        """Its criterion; lower is better."""
        return criterion(self.mle.rows, self.mle.model, searched=self.family.rho is None)


def candidates(setup: Setup, fits: list[MLE]) -> list[Candidate]:
    """Return the candidates among a family's fits of 1, 2, ... groups or 0, 1, ... factors."""
    single, *extended = (Candidate(setup.family, mle) for mle in fits)
    best = [min(extended, key=lambda candidate: candidate.criterion)] if extended else []
    # The fit with no factors is a candidate of another family.
    return best if setup.family.differences is Differences.FACTORS else [single, *best]


class FamilyFits(NamedTuple):
    """A family's fits, with the covariates and without, and its folds.

    Each fold has, by candidate, the log-probability of every row under the fit to the other folds.
    """

    setup: Setup
    on_all_rows: list[MLE]
    folds: list[dict[str, Array]]
    without_covariates: list[MLE]

    def gains(self) -> dict[str, float]:
        """Return each candidate's log-likelihood less that of the same model with no covariates."""
        return {
            own.name: own.mle.loglik - self.without_covariates[own.rung].loglik
            for own in candidates(self.setup, self.on_all_rows)
            if own.rung < len(self.without_covariates)
        }

    def scores(self) -> dict[str, Array]:
        """Return the (fold, R) log-probabilities of each candidate that every fold could fit."""
        names = set.intersection(*map(set, self.folds))
        return {name: np.array([fold[name] for fold in self.folds]) for name in names}


@dataclass
class Tasks:
    """For each family in turn: its fit to all rows, one for each fold, and any without covariates.

    `held_out` has the (fold, R) counts of rankers.
    """

    setups: list[Setup]
    rows: Rows
    without_covariates: Rows | None
    most_groups: int
    most_factors: int
    held_out: Array
    # Families contain one another, so those in one process share their fits to each task's rows.
    known: dict[int, Known] = field(default_factory=dict)

    @property
    def n_each(self) -> int:
        """The number of tasks for each family."""
        return 1 + len(self.held_out) + (self.without_covariates is not None)

    def __len__(self) -> int:
        return len(self.setups) * self.n_each

    def __call__(self, numbers: range) -> list[Any]:
        """Run the tasks with these numbers."""
        return [self._run(self.setups[n // self.n_each], n % self.n_each) for n in numbers]

    def by_family(self, results: list[Any]) -> list[FamilyFits]:
        """Sort the results of all the tasks."""
        fits = []
        for number, setup in enumerate(self.setups):
            on_all_rows, *rest = results[number * self.n_each : (number + 1) * self.n_each]
            without_covariates = [] if self.without_covariates is None else rest.pop()
            fits.append(FamilyFits(setup, on_all_rows, rest, without_covariates))
        return fits

    def _run(self, setup: Setup, task: int) -> Any:
        if task == 0:
            return self._ladder(setup, self.rows, task, stop_early=True)
        if task <= len(self.held_out):
            return self._score_fold(setup, task)
        assert self.without_covariates is not None
        layout = setup.layout.changed(predictor=Predictor(self.rows.n_items))
        # The criterion may stop here before the number of groups that covariates led to.
        return self._ladder(setup._replace(layout=layout), self.without_covariates, task, False)

    def _ladder(self, setup: Setup, rows: Rows, task: int, stop_early: bool) -> list[MLE]:
        if setup.family.differences is Differences.FACTORS:
            return self._factor_ladder(setup, rows, stop_early)
        single, _ = solve(rows, setup.layout, setup.given)
        most = 1
        if setup.family.differences is Differences.GROUPS:
            most = min(self.most_groups, most_groups(single)[0])
        known = self.known.setdefault(task, {})
        return list(ladder(single, setup.given, most, stop_early, here, known))

    def _factor_ladder(self, setup: Setup, rows: Rows, stop_early: bool) -> list[MLE]:
        rho = np.asarray(setup.given)
        most = min(self.most_factors, most_factors(rows, setup.layout, rho)[0])
        fits: list[MLE] = []
        for mle in with_factors(rows, setup.layout, rho, most):
            fits.append(mle)
            if stop_early and fits[1:] and bic(rows, mle.model) >= bic(rows, fits[-2].model):
                break
        return fits

    def _score_fold(self, setup: Setup, task: int) -> dict[str, Array]:
        rows, held_out = self.rows, self.held_out[task - 1]
        training = rows.reweighted(rows.weights[0] * (1 - held_out / rows.voters[0]))
        scores = {}
        for candidate in candidates(setup, self._ladder(setup, training, task, stop_early=True)):
            model = candidate.mle.model
            scores[candidate.name] = Likelihood(rows, model).log_probabilities(model.parameters)[0]
        return scores
