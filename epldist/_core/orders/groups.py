"""The search for the best mixture with one group more than a fitted one.

A mixture's likelihood has many local maxima, so the search runs rounds of starts:

1. A start is fresh, or grows the smaller model, or changes one of the *leaders*, the three best
   distinct fits so far. Under a given order many starts move at once (`ManyStarts`), if the rows
   allow it. Otherwise they go one by one, and free orders climb (`Starts`).
2. The best fits of the models that this one contains are starts too, though not independent ones.
3. Rounds end when they stop gaining, later if few starts agree (`_rounds`).
4. Free orders climb once more. A large sample does all this on a subsample, and only the leaders
   go on to all the rows (`_search`).

Random streams are fixed, so the result depends on the data alone.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..fitting.estimate import refit
from ..fitting.mle import MLE, fit_mle
from ..likelihood.model import Model
from ..rows.batch import Rows
from ..rows.indexing import Array, invert
from .exact import ROUGH, Exact
from .many_starts import ManyStarts
from .nesting import embedded
from .standard import renumbered, standard_items, standard_rows
from .starts import Run, Starts, climbed, split

_MOST_ROUNDS = 12
# Starts that end this close have reached the same fit.
_SAME = 0.05
# A fit that trails by less than this may yet lead when both are finished.
_CLOSE = 0.5


def add_a_group(fewer: MLE, given: Array | None, run: Run, contained: Sequence[MLE] = ()) -> MLE:
    """Find the best model with one group more, with its groups from largest to smallest.

    It fits at least as well as `fewer`, and as the `contained` fits of as many groups.
    """
    rows = fewer.rows
    base = fewer.model.with_stages() if given is None else fewer.model
    # Halving a group loses nothing, and nor does laying a fit out as the wider model.
    halved = split(base, group=0, shift=0)._replace(loglik=base.loglik)
    floors = Model.joined(halved, *(embedded(mle.model, halved.layout) for mle in contained))
    # Rows with persons or membership cannot be merged, and are searched as they stand.
    if rows.panel is None or rows.persons is not None or rows.members is not None:
        best, n_starts, n_reached = _search(rows, base, floors, given, run)
    else:
        items = standard_items(rows)
        standard = standard_rows(rows, items), renumbered(base, items), renumbered(floors, items)
        best, n_starts, n_reached = _search(*standard, given, run)
        best = renumbered(best, invert(items))
    by_share = np.argsort(-best.mean_shares(rows)[0], kind="stable")
    mle = fit_mle(rows, best.regrouped(by_share))
    return mle._replace(n_starts=n_starts, n_reached=n_reached)


def _search(
    rows: Rows, base: Model, floors: Model, given: Array | None, run: Run
) -> tuple[Model, int, int]:
    """Search for the best model with one group more than `base`, and end below none of `floors`.

    The first of those is `base` with a group halved, and the others are of contained models.

    Returns
    -------
    best : Model
    n_starts, n_reached : int
        The number of independent starts, and how many of them reached the best fit.
    """
    starts = ManyStarts.if_suited(rows, given, base) or Starts(rows, given, base, run)
    leaders, independent = _rounds(starts, floors.take(slice(1, None)))
    if given is None:
        polished = run(partial(_polished, starts.rows, leaders.take([0])), 1)[0]
        leaders.put(np.array([0]), polished)

    finalists = leaders.take(leaders.loglik > leaders.loglik[0] - rows.n_slots)
    on_all_rows = finalists
    if starts.rows is not rows:
        task = partial(_on_all_rows, rows, finalists, given)
        on_all_rows = Model.joined(*run(task, len(finalists.loglik)))
    candidates = Model.joined(on_all_rows, floors)
    close = candidates.take(candidates.loglik > candidates.loglik.max() - _CLOSE)
    best = starts.finished(rows, close).best()

    # A start succeeded if it reached a finalist that wins on all the rows.
    winning = finalists.loglik[on_all_rows.loglik > candidates.loglik.max() - _SAME]
    n_reached = int((np.abs(independent[:, None] - winning) < _SAME).any(axis=1).sum())
    return best, len(independent), n_reached


def _rounds(starts: Starts | ManyStarts, contained: Model) -> tuple[Model, Array]:
    """Run rounds of starts until they stop gaining.

    Returns
    -------
    leaders : Model
        The best distinct fits, best first.
    independent : array
        The log-likelihood reached by each start that owed nothing to another fit of as many groups.
    """
    fits, independent = contained.take(slice(0)), np.zeros(0)
    leaders = None
    record = -np.inf
    idle_rounds = 0
    for number in range(_MOST_ROUNDS):
        extra = contained.take(slice(0)) if number else contained
        ends, is_independent = starts.round(number, leaders, fits.loglik, extra)
        fits = Model.joined(fits, ends)
        independent = np.r_[independent, ends.loglik[is_independent]]
        leaders = _best_distinct(fits, 3)
        idle_rounds = idle_rounds + 1 if leaders.loglik[0] < record + _SAME else 0
        record = leaders.loglik[0]
        if idle_rounds >= starts.patience(int((independent > record - _SAME).sum())):
            break
    assert leaders is not None
    return leaders, independent


def _best_distinct(fits: Model, n: int) -> Model:
    """Return the best `n` fits, less any that is within `_SAME` of the next better one."""
    ranked = fits.take(np.argsort(-fits.loglik, kind="stable"))
    distinct = np.diff(ranked.loglik, prepend=np.inf) < -_SAME
    return ranked.take(np.flatnonzero(distinct)[:n])


def _polished(rows: Rows, leader: Model, numbers: range) -> list[Model]:
    """Climb once more, with every move judged by the whole model."""
    climber = Exact(rows, leader.layout)
    climber.holds_members = False
    return [climber.climb(leader)]


def _on_all_rows(rows: Rows, finalists: Model, given: Array | None, numbers: range) -> list[Model]:
    """Refit the numbered fits of a subsample to all the rows, and let their orders climb."""
    fits = (refit(rows, finalists.take([number]), ROUGH) for number in numbers)
    return [climbed(rows, fit) if given is None else fit for fit in fits]
