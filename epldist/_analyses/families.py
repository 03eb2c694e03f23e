"""The families of models that `compare` fits, and the tasks that fit them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._core.fitting.mle import MLE
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.model import Likelihood
from .._core.likelihood.predictor import Predictor
from .._core.orders.search import solve
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._errors import ModelNotAllowedError
from .._models.specification import Specification
from .._results.criteria import criterion
from .._results.remarks import why_no_mixed_order
from .ladder import here, ladder, most_groups


class Family(NamedTuple):
    """A model of one group, whose `rho` is None if it is searched, and whether groups are tried."""

    name: str
    rho: str | None
    dampening: str | None
    grouped: bool

    @property
    def name_of_groups(self) -> str:
        """The name of its best model with several groups."""
        return f"{self.name}_groups"


# The costliest come first, so that the run ends on short tasks.
FAMILIES = (
    Family("any_order", None, None, grouped=True),
    Family("forward_dampened", "forward", "steady", grouped=True),
    Family("forward", "forward", None, grouped=True),
    Family("any_order_dampened", None, "steady", grouped=False),
    Family("backward", "backward", None, grouped=False),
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
    return Setup(family, *spec.model(family.rho, family.dampening))


class Candidate(NamedTuple):
    """One row of the comparison: a family's fit of one group, or its best of several."""

    family: Family
    mle: MLE

    @property
    def n_groups(self) -> int:
        """The number of its groups."""
        return self.mle.model.layout.n_groups

    @property
    def name(self) -> str:
        """Its label in the table."""
        return self.family.name if self.n_groups == 1 else self.family.name_of_groups

    @property
    def criterion(self) -> float:
        """Its criterion; lower is better."""
        return criterion(self.mle.rows, self.mle.model, searched=self.family.rho is None)


def candidates(setup: Setup, fits: list[MLE]) -> list[Candidate]:
    """Return the candidates among a family's fits of 1, 2, ... groups."""
    single, *several = (Candidate(setup.family, mle) for mle in fits)
    if not several:
        return [single]
    return [single, min(several, key=lambda candidate: candidate.criterion)]


class FamilyFits(NamedTuple):
    """A family's fits of 1, 2, ... groups, with the covariates and without, and its folds.

    Each fold has, by candidate, the log-probability of every row under the fit to the other folds.
    """

    setup: Setup
    on_all_rows: list[MLE]
    folds: list[dict[str, Array]]
    without_covariates: list[MLE]

    def gains(self) -> dict[str, float]:
        """Return each candidate's log-likelihood less that of as many groups with no covariates."""
        return {
            own.name: own.mle.loglik - self.without_covariates[own.n_groups - 1].loglik
            for own in candidates(self.setup, self.on_all_rows)
            if own.n_groups <= len(self.without_covariates)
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
    held_out: Array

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
            return self._ladder(setup, self.rows, stop_early=True)
        if task <= len(self.held_out):
            return self._score_fold(setup, self.held_out[task - 1])
        assert self.without_covariates is not None
        layout = ParameterLayout(Predictor(self.rows.n_items), 1, setup.layout.curve)
        # The criterion may stop here before the number of groups that covariates led to.
        return self._ladder(setup._replace(layout=layout), self.without_covariates, False)

    def _ladder(self, setup: Setup, rows: Rows, stop_early: bool) -> list[MLE]:
        single, _ = solve(rows, setup.layout, setup.given)
        most = min(self.most_groups, most_groups(single)[0]) if setup.family.grouped else 1
        return list(ladder(single, setup.given, most, stop_early, here))

    def _score_fold(self, setup: Setup, held_out: Array) -> dict[str, Array]:
        rows = self.rows
        training = rows.reweighted(rows.weights[0] * (1 - held_out / rows.voters[0]))
        scores = {}
        for candidate in candidates(setup, self._ladder(setup, training, stop_early=True)):
            model = candidate.mle.model
            joint = Likelihood(rows, model).log_joint(model.parameters)[0]
            scores[candidate.name] = logsumexp(joint, axis=0)
        return scores
