"""Whether chains agree, on the support and on the order."""

from typing import Any

import numpy as np

from .._core.batch import Array


def diagnose(
    support: Array, orders: Array, most_rhat: float = 1.02, least_ess: float = 400
) -> tuple[dict[str, Any], str]:
    """Return the diagnostics of (chain, draw, ...) draws, and a warning if they call for one.

    The usual limit of 1.01 on R-hat is eased, since many are judged at once.
    """
    values: dict[str, Any] = {}
    faults = []
    for name, draws in (("support", support), ("order", orders.argsort(axis=2))):
        rhat, ess = values[f"{name}_rhat"], values[f"{name}_ess"] = _rhat_and_ess(draws)
        if rhat.max() > most_rhat:
            faults.append(f"the chains disagree about the {name} (R-hat {rhat.max():.2f})")
        elif ess.min() < least_ess:
            faults.append(
                f"the draws of the {name} are worth only {ess.min():.0f} independent ones"
            )
    advice = ", so do not rely on these figures; take more draws, or hold the order fixed"
    return values | {"converged": not faults}, " and ".join(faults) + advice * bool(faults)


def _rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    from arviz_stats.base import array_stats

    # A single chain is judged by its halves.
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    rhat, ess = np.ones(draws.shape[2]), np.full(draws.shape[2], float(draws[:, :, 0].size))
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if varies.any():
        table = np.moveaxis(draws[:, :, varies], 2, 0).astype(float)
        with np.errstate(all="ignore"):
            # Folding can leave a two-valued quantity constant, and then only the bulk has an R-hat.
            both = (array_stats.rhat(table, method=method) for method in ("rank", "z_scale"))
            rhat[varies] = np.nan_to_num(np.fmax(*both), nan=99, posinf=99).clip(max=99)
            ess[varies] = np.nan_to_num(array_stats.ess(table))
    return rhat, ess
