"""Rankers on a continuum: an EPL whose log-supports are theta + z Lambda, for standard normal z."""

import numpy as np

from .._core.likelihood.mixing import normal_grid
from .._core.rows.indexing import Array
from .model import EPL

# For one factor and for two, the step of a grid that gives a mean rank to about 0.002. One
# ranking's probability is far less smooth in z, and needs the fit's own grid.
_STEPS_FOR_MEANS, _RADIUS = (0.4, 0.65), 4.0


def over_nodes(
    typical: EPL, loadings: Array, quadrature: tuple[Array, Array] | None = None
) -> tuple[list[EPL], Array]:
    """Return the EPL at each node of (D, K) loadings, and the nodes' shares.

    `typical` is the model at z = 0. By default the nodes are just enough for means over rankers.
    """
    n_factors = len(loadings)
    nodes, log_shares = quadrature or normal_grid(
        n_factors, _STEPS_FOR_MEANS[n_factors - 1], _RADIUS
    )
    return [typical._shifted(offset) for offset in nodes @ loadings], np.exp(log_shares)
