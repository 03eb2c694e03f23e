"""How rows are mixed over supports: the one mechanism behind groups, membership, factors, persons.

A *component* c is a set of supports, and a *unit* u is a row, or all the rows of one person:

    loglik = sum_u w_u log(sum_c pi_cu prod(P_c(r) for the rows r of u)).

    groups      the components have free supports, and the free shares pi_c
    membership  the shares are softmax(a_c + x_u' g_c), for the unit's covariates x_u
    factors     the components are the nodes z_c of a quadrature of a standard normal. They have
                the log-supports theta + z_c Lambda, and the nodes' fixed weights as shares

A unit's log-probability is shared equally among its rows, so that the rest of the core can go on
summing over rows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_softmax

from ..rows.batch import Rows
from ..rows.indexing import Array, chunks

# The quadrature at each fineness: its step for one factor and for two, and its radius.
_GRIDS = (
    (0.6, 0.9, 3.3),
    (0.25, 0.5, 4.0),
    (0.16, 0.35, 4.6),
    (0.1, 0.25, 5.2),
    (0.06, 0.18, 5.6),
    (0.04, 0.13, 6.0),
)
# The first only guides a search, and the last only checks the one before it.
ROUGH_GRID, USUAL_GRID, FINEST = 0, 1, len(_GRIDS) - 2
MAX_FACTORS = 2


class Mixing(NamedTuple):
    """The number of factors, the fineness of their quadrature, and membership's columns."""

    n_factors: int = 0
    fineness: int = USUAL_GRID
    n_traits: int = 0

    @property
    def quadrature(self) -> tuple[Array, Array]:
        """The (C, D) nodes of the factors, and the logarithms of their (C,) weights."""
        *steps, radius = _GRIDS[self.fineness]
        return normal_grid(self.n_factors, steps[self.n_factors - 1], radius)


@cache
def normal_grid(n_factors: int, step: float, radius: float) -> tuple[Array, Array]:
    """Return an even grid within a radius, with log-weights in proportion to the normal density.

    A ranking's probability can be a narrow ridge in z, which falls between the nodes of a
    Gauss-Hermite rule far more often than between those of an even grid.
    """
    half = np.floor(radius / step + 1e-9)
    axis = step * np.arange(-half, half + 1)
    nodes = np.stack(np.meshgrid(*[axis] * n_factors), axis=-1).reshape(-1, n_factors)
    nodes = nodes[(nodes**2).sum(axis=1) <= radius**2 + 1e-9]
    return nodes, log_softmax(-(nodes**2).sum(axis=1) / 2)


class Units:
    """The units of some rows: each row by itself, unless the rows have persons."""

    def __init__(self, rows: Rows) -> None:
        self._rows_of_person = None
        # The share of its unit that each row is.
        self.share: Array | float = 1.0
        if rows.persons is not None:
            _, self._person, sizes = np.unique(
                rows.persons, return_inverse=True, return_counts=True
            )
            self.share = 1 / sizes[self._person]
            entries = np.ones(rows.n_rows), (self._person, np.arange(rows.n_rows))
            self._rows_of_person = sparse.csr_array(entries)

    def totals(self, by_row: Array) -> Array:
        """Give each row, on the last axis, the sum over its unit."""
        if self._rows_of_person is None:
            return by_row
        by_person = self._rows_of_person @ by_row.reshape(-1, by_row.shape[-1]).T
        return np.asarray(by_person[self._person].T.reshape(by_row.shape))


def whole_units(rows: Rows, n_rows: float) -> list[Array] | list[slice]:
    """Cut the rows into chunks of about `n_rows`, which keep any persons whole."""
    if rows.persons is None:
        return chunks(rows.n_rows, n_rows)
    chunk_of_row = rows.persons % math.ceil(rows.n_rows / max(1, int(n_rows)))
    return [np.flatnonzero(chunk_of_row == number) for number in np.unique(chunk_of_row)]
