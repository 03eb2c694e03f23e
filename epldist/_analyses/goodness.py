"""The goodness-of-fit bootstrap, which `check` and power studies share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.bayes.posterior import Space, Target
from .._core.checks.fitted import fitted_samples
from .._core.checks.measures import Measured, Predictive, Statistics
from .._core.checks.pvalues import predictive_pvalues, pvalues
from .._core.checks.replicates import Refitter, Replicates
from .._core.checks.statistics import evaluate
from .._core.fitting.mle import MLE
from .._core.likelihood.model import Likelihood, Model
from .._core.likelihood.simulation import Simulator
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._models.specification import Specification
from .analysis import SLOW_BATCH, Run, in_this_task
from .bayes import draw_chains, orders_and_supports
from .convergence import diagnose
from .eligibility import meaningless, require_testable, usable
from .plugins import Choices, statistics

REFITS = ("none", "support", "full", "posterior")
# Enough to give the standard deviation of a residual within 7%.
N_FOR_RESIDUALS = 100
# Where no test needs the marginals, which can be costly, so many give the misfit by chance.
_FEW = 25


class Tested(NamedTuple):
    """The data's (test) statistics, with (replicate, refit, test) and (refit, test) results.

    A posterior predictive check adds the data's (replicate, test) statistics at its draws, and any
    `doubt` about the chains. `variances` are those of the residuals that were asked for.
    """

    statistic: Array
    replicates: Array
    pvalue: Array
    combined_pvalue: Array
    at_draws: Array | None
    doubt: str
    variances: dict[str, Array]
    misplaced_by_chance: float


class Bootstrap:
    """Samples from a fit, or its posterior, to compare the data with.

    `given` is the order, if it was held fixed.
    """

    def __init__(
        self,
        mle: MLE,
        spec: Specification,
        seed: int,
        run: Run = in_this_task,
        given: Array | None = None,
    ) -> None:
        rows, model = mle.rows, mle.model
        require_testable(rows, model.layout)
        self.mle, self.fitted = mle, fitted_samples(Likelihood(rows, model), model)
        self._spec, self._seed, self._run, self._given = spec, seed, run, given
        self._design = Design.of(rows)
        self._source = Simulator(model, self._design)
        self._batch = self._source.batch_size

    def test(
        self, tests: Choices, refits: Sequence[str], n: int, tables: Sequence[str] | None = None
    ) -> Tested:
        """Run the tests on `n` replicates, which describe the misfit too if `tables` are named."""
        usable(tests, meaningless(self.mle.rows, self.mle.model.layout), True)
        observed = evaluate(statistics(tests, self._spec), self.fitted)[0]
        at_the_fit = [refit for refit in refits if refit != "posterior"]
        by_refit, measured = {}, []
        # The tests' own replicates serve the residuals too, if they are enough and of that kind.
        serve_residuals = list(refits) == ["support"] and n >= N_FOR_RESIDUALS
        if at_the_fit:
            n_misplaced = 0 if tables is None else n if "marginal" in tests else _FEW
            own_tables = tables if tables and serve_residuals else ()
            measured = self._measure(tests, at_the_fit, n, own_tables, n_misplaced)
            values = np.concatenate([batch.values for batch in measured]).swapaxes(0, 1)
            for refit, replicates in zip(at_the_fit, values, strict=True):
                by_refit[refit] = replicates, *pvalues(observed, replicates)
        at_draws, doubt = None, ""
        if "posterior" in refits:
            at_draws, replicates, doubt = self._predict(tests, n)
            by_refit["posterior"] = replicates, *predictive_pvalues(at_draws, replicates)
        if tables is not None and (not at_the_fit or (tables and not serve_residuals)):
            n_misplaced = 0 if at_the_fit else N_FOR_RESIDUALS
            measured += self._measure({}, ["support"], N_FOR_RESIDUALS, tables, n_misplaced)

        misplaced = [share for batch in measured for share in batch.misplaced] or [np.nan]
        squares = [batch.squares for batch in measured if batch.squares]
        variances = {
            name: np.sum([own[name] for own in squares], axis=0) / N_FOR_RESIDUALS
            for name in tables or ()
        }
        in_order = (by_refit[refit] for refit in refits)
        replicates, pvalue, combined = map(np.array, zip(*in_order, strict=True))
        return Tested(
            statistic=observed,
            replicates=replicates.swapaxes(0, 1),
            pvalue=pvalue,
            combined_pvalue=combined,
            at_draws=at_draws,
            doubt=doubt,
            variances=variances,
            misplaced_by_chance=float(np.mean(misplaced)),
        )

    def _measure(
        self, tests: Choices, refits: list[str], n: int, tables: Sequence[str], by_chance: int
    ) -> list[Measured]:
        refitter, functions = Refitter.of(self.mle, refits), statistics(tests, self._spec)
        measure = Statistics(refitter, refits, functions, tables, N_FOR_RESIDUALS, by_chance)
        slow = "full" in refits or any(tests.values())
        size = min(self._batch, SLOW_BATCH) if slow else self._batch
        kernel = Replicates(self._source, measure, (self._seed, "check"), size)
        return self._run(kernel, n, "replicates")

    def _predict(self, tests: Choices, n: int) -> tuple[Array, Array, str]:
        """Judge the data and a replicate at `n` posterior draws, from each chain in turn."""
        rows, layout = self.mle.rows, self.mle.model.layout
        target = Target(rows, Space.of(rows, self._given), 1.0)
        chains = draw_chains(target, max(50, -(-n // 4)), 4, self._seed, self._run)[1]
        orders, support = orders_and_supports(target, chains)
        # A p-value needs fewer effective draws than an interval does.
        doubt = diagnose(support, orders, most_rhat=1.1, least_ess=min(n / 4, 100))[1]
        orders, support = (
            np.concatenate(part.swapaxes(0, 1))[:, None] for part in (orders, support)
        )
        draws = Model.of(layout, orders, np.log(support))
        both = Predictive(rows, self._design, draws, statistics(tests, self._spec))
        kernel = Replicates(both, both, (self._seed, "predictive"), self._batch)
        values = np.concatenate(self._run(kernel, n, "replicates"))
        return values[:, 0], values[:, 1], doubt
