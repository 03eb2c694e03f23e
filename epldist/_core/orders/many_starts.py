"""The starts of a search for groups, many at once, where all groups have the same given order.

A round draws a few models for each of its starts: afresh, or by splitting or adding a group of a
smaller model. All take some steps of EM together (`em`). Each start goes on with its best model,
and these are maximised together by BFGS, since EM stops early on the flat ridges of a mixture.
"""

from __future__ import annotations

import numpy as np

from ..fitting.estimate import RIDGE, refit
from ..fitting.maximise import maximise
from ..likelihood.model import Model
from ..likelihood.shared import Choices
from ..rows.batch import Rows
from ..rows.indexing import Array
from ..rows.streams import stream
from .em import Mixtures, SharedRows
from .exact import ROUGH

# The kinds of start, in turn. Small groups make the most maxima, so half of the starts add one.
_KINDS = ("sharp", "split", "sharp", "vague", "sharp", "fresh")
# A round has as many starts as this work allows, within these bounds.
_ROUND_WORK = 150_000
_FEWEST_STARTS, _MOST_STARTS = 12, 18
# Likewise the models that a start draws.
_START_WORK = 40_000
_FEWEST_DRAWN, _MOST_DRAWN = 3, 12
# It goes on with the best after so many steps of EM, and that takes so many more.
_TRIAL_STEPS = 4
_EM_STEPS = 20
_MOST_BFGS_STEPS = 500
# A fresh start's log-sharpness rises or falls by at most this.
_TILT = 4
# Beyond twice so many slots in all its rows, a sample is searched on a subsample of so many.
_SUBSAMPLE_SLOTS = 60_000
_FEWEST_ROWS = 1000
# Starts go one by one beyond so many cells in the table of sets, or parameters in a mixture.
_MOST_CELLS = 4e6
_MOST_PARAMETERS = 300
# Unless `_AGREED` starts reach the best fit, `_PATIENCE` rounds in a row must gain nothing.
_AGREED = 3
_PATIENCE = 1
# Among fewer rankers, a group of a handful can make the best fit, so one round more must fail.
_FEW_RANKERS = 300


class ManyStarts:
    """Rounds of starts for one group more than `fewer`, on `rows`, which may be a subsample."""

    def __init__(self, rows: Rows, rho: Array, fewer: Model) -> None:
        self.rows, self._fewer = rows, fewer
        self._layout = fewer.layout.with_groups(fewer.layout.n_groups + 1)
        self._shared = SharedRows(rows, rho, fewer.layout.curve is not None)
        self._mixtures = Mixtures(self._shared, self._layout)
        work = self._shared.work
        self._n_starts = int(np.clip(_ROUND_WORK // work, _FEWEST_STARTS, _MOST_STARTS))
        self._n_drawn = int(np.clip(_START_WORK // work, _FEWEST_DRAWN, _MOST_DRAWN))

    @classmethod
    def if_suited(cls, rows: Rows, given: Array | None, fewer: Model) -> ManyStarts | None:
        """Return the starts, if every row's choices are known and made with the same supports."""
        layout, k = fewer.layout, rows.n_items
        rankers_differ = not layout.predictor.is_identity or layout.mixing.n_traits
        if given is None or rankers_differ or rows.persons is not None:
            return None
        if not Choices.suit(rows.in_order(given[None]), first_ties=False):
            return None
        n_rows = max(_SUBSAMPLE_SLOTS / rows.n_slots, _FEWEST_ROWS)
        subsample = rows.thinned(n_rows) if rows.n_rows > 2 * n_rows else rows
        most_sets = min(2**k, int(subsample.shapes[0, 2].sum()))
        if most_sets * rows.n_slots > _MOST_CELLS or layout.size + k > _MOST_PARAMETERS:
            return None
        return cls(subsample, given, fewer)

    def round(
        self, number: int, leaders: Model | None, known: Array, extra: Model
    ) -> tuple[Model, Array]:
        """Return where a round's starts end, and any `extra` ones, and flag the independent."""
        rng = stream("mixtures", self._layout.n_groups, number)
        start, n = np.arange(self._n_starts), self._n_drawn
        is_independent = (start < self._n_starts / 4) | (leaders is None)
        drawn = self._draw(start.repeat(n), is_independent.repeat(n), leaders, rng)
        parameters, loglik = self._mixtures.em(drawn.parameters, _TRIAL_STEPS)
        best_of_start = loglik.reshape(-1, n).argmax(axis=1) + start * n
        parameters, _ = self._mixtures.em(parameters[best_of_start], _EM_STEPS)
        chosen = drawn.take(best_of_start)._replace(parameters=parameters)
        ends = self.fitted(Model.joined(chosen, extra))
        return ends, np.pad(is_independent, (0, len(extra.loglik)))

    def fitted(self, models: Model) -> Model:
        """Fit models well enough to compare them."""
        return self._maximised(models, self._mixtures.inverse(models.parameters), ROUGH)

    def finished(self, rows: Rows, models: Model) -> Model:
        """Fit the last few models closely, to all the `rows`."""
        if rows is not self.rows:
            return refit(rows, models, 1e-9)
        inverse = np.array([self._mixtures.exact_inverse(own) for own in models.parameters])
        return self._maximised(models, inverse, 1e-10)

    def _maximised(self, models: Model, inverse: Array, tolerance: float) -> Model:
        start = self._layout.centred(models.parameters)
        maximum = maximise(self._mixtures, start, inverse, tolerance, _MOST_BFGS_STEPS)
        penalty = RIDGE * np.vecdot(maximum.parameters, maximum.parameters) / 2
        parameters = self._layout.centred(maximum.parameters)
        return models._replace(parameters=parameters, loglik=maximum.value + penalty)

    def patience(self, n_reached: int) -> int:
        """Return the rounds that must find nothing."""
        rounds = 0 if n_reached >= _AGREED else _PATIENCE
        return rounds + 1 if self.rows.total[0] < _FEW_RANKERS else rounds

    def _draw(
        self, start: Array, is_independent: Array, leaders: Model | None, rng: np.random.Generator
    ) -> Model:
        """Draw a model for each of these starts, of a kind that depends on the start's number.

        What they grow is `fewer` for an independent start, and otherwise a leader less one group.
        """
        smaller = self._fewer.take(np.zeros(len(start), int))
        if leaders is not None:
            dependent = np.flatnonzero(~is_independent)
            smaller.put(dependent, _less_one_group(leaders, len(dependent), rng))
        kind = np.array(_KINDS)[start % len(_KINDS)]
        models = self._with_a_new_group(smaller, kind == "sharp", rng)
        splits, fresh = np.flatnonzero(kind == "split"), np.flatnonzero(kind == "fresh")
        models.put(splits, _with_a_split_group(smaller.take(splits), rng))
        models.put(fresh, self._afresh(models.take(fresh), rng))
        return models

    def _afresh(self, like: Model, rng: np.random.Generator) -> Model:
        """Return groups of equal size, each around a row of its own, under any curve."""
        n, n_groups, _ = like.coefficients.shape
        theta = self._shared.row_scores(self._random_rows(n * n_groups, rng))
        theta *= rng.uniform(0.4, 1.2, (len(theta), 1))
        models = Model.of(self._layout, like.orders, theta.reshape(n, n_groups, -1))
        # The curve that suits fewer groups may be far from the best, so it rises or falls anew.
        rise = np.linspace(1, 0, self._layout.design.shape[1]) * rng.uniform(-_TILT, _TILT, (n, 1))
        models.parameters[:, self._layout.of_curve] = rise
        return models

    def _with_a_new_group(self, smaller: Model, sharp: Array, rng: np.random.Generator) -> Model:
        """Add a small group of like-minded rankers if `sharp`, or else a larger and vaguer one.

        Its log-supports are a random multiple of one row's score at equal supports or, if `sharp`,
        of the ranks of that score.
        """
        n, new = len(sharp), smaller.layout.n_groups
        # One random row, or of four the least likely for its count.
        rows = self._random_rows(4 * n, rng).reshape(n, 4)
        logp = Mixtures(self._shared, smaller.layout).counts(self._fewer.parameters).logp[0]
        surprise = np.log(self.rows.weights[0, rows]) - logp[rows]
        row = rows[np.arange(n), surprise.argmax(axis=1) * rng.integers(2, size=n)]

        scores = self._shared.row_scores(row).round(6)
        ranks = (scores[:, :, None] > scores[:, None]).sum(axis=2)
        multiple = rng.uniform(0.4, np.where(sharp, 2.5, 1.2))
        theta = np.where(sharp[:, None], ranks, scores) * multiple[:, None]
        share = np.where(sharp, rng.uniform(0.02, 0.1, n), rng.uniform(0.1, 0.5, n))
        models = smaller.regrouped([*range(new), 0])
        models.coefficients[:, new] = theta
        models.parameters[:, models.layout.shares][:, new] = np.log(share)
        return models

    def _random_rows(self, n: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.rows.n_rows, n, p=self.rows.weights[0] / self.rows.total)


def _less_one_group(leaders: Model, n: int, rng: np.random.Generator) -> Model:
    """Return `n` of the leaders, each without a random group."""
    # The best leader has three chances in five, and the next two have one each.
    chosen = leaders.take(rng.integers(-2, 3, n).clip(0, len(leaders.loglik) - 1))
    groups = np.tile(np.arange(leaders.layout.n_groups), (n, 1))
    return chosen.regrouped(rng.permuted(groups, axis=1)[:, 1:])


def _with_a_split_group(smaller: Model, rng: np.random.Generator) -> Model:
    """Halve a group of each model, more often a large one, and move the halves apart."""
    n, n_groups, k = smaller.coefficients.shape
    each = np.arange(n)
    group = rng.multinomial(1, (smaller.shares + 1 / n_groups) / 2).argmax(axis=1)
    halves = smaller.regrouped(np.c_[np.tile(np.arange(n_groups), (n, 1)), group])
    shift = rng.normal(0, 0.5, (n, k))
    for half, sign in ((group, 1), (-1, -1)):
        halves.parameters[:, halves.layout.shares][each, half] -= np.log(2)
        halves.coefficients[each, half] += sign * shift
    return halves
