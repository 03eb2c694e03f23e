"""Whether rows of numbers are more like rankings than chance would make them."""

import numpy as np
from scipy.special import bdtrc

from ..._core.rows.indexing import Array
from ..._core.rows.streams import stream

# So many rows are made up, to see how often chance gives a ranking.
_MADE_UP = 20_000


def are_rankings(cells: Array) -> Array:
    """Flag the (R, M) rows that are strict rankings, tops, or best-worst tasks.

    A cell with no answer is NaN. Ranks may start at 0 or 1, and those below a top may share one.
    """
    ordered = np.sort(cells, axis=1)
    is_empty = np.isnan(ordered)
    expected = ordered[:, :1] + np.arange(cells.shape[1])
    is_last = ordered == np.fmax.reduce(ordered, axis=1, keepdims=True)
    is_below_a_top = (
        is_last & (is_last.sum(axis=1, keepdims=True) > 1) & ((~is_last).sum(axis=1) > 1)[:, None]
    )
    in_turn = ((ordered == expected) | is_empty | is_below_a_top).all(axis=1)
    signs = (cells == 1).sum(axis=1) == 1, (cells == -1).sum(axis=1) == 1
    is_signed = signs[0] & signs[1] & ~(np.abs(cells) > 1).any(axis=1)
    return np.asarray((in_turn & np.isin(ordered[:, 0], (0, 1))) | is_signed)


def share_and_chance(cells: Array) -> tuple[float, float]:
    """Return the share of rows that are rankings, and the chance of so many from unrelated cells.

    Rows with fewer than two answers are left out. The made-up rows draw each cell from all the
    cells, and the chance is the binomial tail at their share of rankings.
    """
    cells = cells[np.isfinite(cells).sum(axis=1) > 1]
    if not len(cells):
        return 0.0, 1.0
    n_made_up = max(500, _MADE_UP // cells.shape[1])
    made_up = stream("chance").choice(np.sort(cells, axis=None), (n_made_up, cells.shape[1]))
    made_up = made_up[np.isfinite(made_up).sum(axis=1) > 1]
    by_chance = (are_rankings(made_up).sum() + 1) / (len(made_up) + 1)
    n_rankings = int(are_rankings(cells).sum())
    return n_rankings / len(cells), float(bdtrc(n_rankings - 1, len(cells), by_chance))
