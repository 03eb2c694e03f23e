"""The probability that each item is chosen at each stage.

Give each item j a clock that has rung by the time x with the probability 1 - exp(-p_j x). The order
of ringing is Plackett-Luce, so item i is chosen at stage t when t - 1 others ring before it:

    P(i at stage t) = integral over x > 0 of p_i exp(-p_i x) P(t - 1 others have rung by x).

The last factor is a Poisson-binomial probability. Every term below is positive, so tiny cells keep
their relative accuracy, which a Fourier transform or a deconvolution would lose.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..rows.indexing import CELLS, Array, chunks
from .method import Supports
from .sets import dampened_marginals

# Cells below floating point are raised to this, because expected counts are divisors.
SMALLEST = 1e-290
_TERMS = 200_000  # handled at once
_DIFFERENCE_STEP = 1e-2


def stage_marginals(support: Array) -> Array:
    """Return the (B, K, K) probabilities ``[b, stage, item]`` for (B, K) supports summing to 1."""
    size, k = support.shape
    if k == 2:
        return np.stack([support, support[:, ::-1]], axis=1)
    times, weights = _quadrature(k, support.min(axis=1))
    # joint[i, b, u, v]: u of the items before i and v of those after it ring before i does.
    joint = np.zeros((k, size, k, k))
    step = max(16, _TERMS // (size * k * k))
    for start in range(0, len(times), step):
        nodes = slice(start, start + step)
        exponent = -support.T[:, :, None] * times[nodes]
        silent, rung = np.exp(exponent), -np.expm1(exponent)
        density = support.T[:, :, None] * silent * weights[:, nodes]
        # The items forwards and backwards: one recursion serves those before and after each.
        tables = _running_counts(np.hstack([silent, silent[::-1]]), np.hstack([rung, rung[::-1]]))
        for i in range(k):
            earlier = (tables[i][:, :size] * density[i]).transpose(1, 0, 2)
            later = tables[k - 1 - i][:, size:].transpose(1, 2, 0)
            joint[i, :, : i + 1, : k - i] += earlier @ later
    marginals = np.zeros((k, size, k))
    for u in range(k):
        marginals[u:, :, u:] += joint[u:, :, u, : k - u]
    return np.maximum(marginals.transpose(1, 2, 0), SMALLEST)


def marginal_scores(
    supports_of: Callable[[Array], Supports], parameters: Array
) -> tuple[Array, Array]:
    """Return the log-marginals at (P,) parameters, and their gradients by forward differences.

    Returns
    -------
    logs : (stage, item) float
    gradients : (stage, item, P) float
    """
    n = len(parameters)
    steps = _DIFFERENCE_STEP * np.eye(n + 1, n, -1)  # none, and then one in each parameter
    supports = supports_of(parameters + steps)
    if supports.sharpness is None:
        logs = np.log(stage_marginals(supports.table))
    else:
        logs = np.log(dampened_marginals(supports) + SMALLEST)
    return logs[0], ((logs[1:] - logs[0]) / _DIFFERENCE_STEP).transpose(1, 2, 0)


def subset_marginals(table: Array, cells: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield the marginals of the sets of items that (m, n) `cells` of a (B, K) table hold.

    Each chunk is (D, m) sorted cells, the set of each of some rows, those rows' numbers, and the
    (D, m, m) marginals.
    """
    m, k = len(cells), table.shape[1]
    if m == k:
        subsets, kind = np.arange(table.size).reshape(-1, k), cells[0] // k
    else:
        subsets, kind = np.unique(np.sort(cells.T), axis=0, return_inverse=True)
    for chunk in chunks(len(subsets), CELLS / (16 * m**2)):
        rows = np.flatnonzero((kind >= chunk.start) & (kind < chunk.stop))
        offered = table.take(subsets[chunk])
        chances = stage_marginals(offered / offered.sum(axis=1, keepdims=True))
        yield subsets[chunk], kind.ravel()[rows] - chunk.start, rows, chances


def _quadrature(n_items: int, smallest: Array) -> tuple[Array, Array]:
    """Return (X,) times and (B, X) trapezoid weights, for a relative error of about 1e-5."""
    # The sharpest integrand is a gamma density of shape K, which sets the spacing.
    spacing = 2 * np.pi / (3.5 + 4.5 * np.sqrt(n_items))
    horizon = (np.log(n_items) + 13) / smallest
    # log(time) = u - exp(-u) - 1 is log-time with the long left tail folded up.
    u = np.arange(-2.3, np.log(horizon.max()) + 1 + spacing, spacing)
    times = np.exp(u - np.exp(-u) - 1)
    weights = spacing * times * (1 + np.exp(-u))
    # Each sample stops at its own horizon, so that its value does not depend on its neighbours.
    return times, weights * (times <= horizon[:, None])


def _running_counts(silent: Array, rung: Array) -> list[Array]:
    """Return, for each i, the (i + 1, B, X) distribution of how many of the first i have rung."""
    tables = [np.ones((1, *silent.shape[1:]))]
    for i in range(len(silent) - 1):
        table = np.empty((i + 2, *silent.shape[1:]))
        np.multiply(tables[-1], silent[i], out=table[:-1])
        table[-1] = 0
        table[1:] += tables[-1] * rung[i]
        tables.append(table)
    return tables
