"""Whether chains agree, on the support and on the order."""

from typing import Any

import numpy as np
from scipy.special import fdtri

from .._core.bayes.mcmc import by_walker
from .._core.rows.indexing import Array

# Each half of a walker needs two draws to have a variance.
_SHORTEST = 4


def diagnose(
    support: Array,
    orders: Array,
    most_rhat: float = 1.02,
    least_ess: float = 400,
) -> tuple[dict[str, Any], str]:
    """Return the diagnostics of (chain, draw, ...) draws, and a warning if they call for one.

    Each walker is judged as a chain of its own. The usual limit of 1.01 on R-hat is eased, since
    many are judged at once.
    """
    values: dict[str, Any] = {}
    faults = {}
    for name, draws in (("support", support), ("order", orders.argsort(axis=2))):
        walkers = by_walker(draws)
        rhat, ess = values[f"{name}_rhat"], values[f"{name}_ess"] = _rhat_and_ess(walkers)
        if walkers.shape[1] < _SHORTEST:
            faults["support"] = "there are too few draws to tell whether the chains agree"
        elif rhat.max() > max(most_rhat, _by_chance(*walkers.shape[:2])):
            faults[name] = f"the chains disagree about the {name} (R-hat {rhat.max():.2f})"
        elif np.ptp(walkers, axis=(0, 1)).any() and ess.min() < least_ess:
            faults[name] = (
                f"the draws of the {name} are worth only {ess.min():.0f} independent ones"
            )
    if not faults:
        return values | {"converged": True}, ""
    remedy = "take more draws, or hold the order fixed" if "order" in faults else "take more draws"
    warning = f"{' and '.join(faults.values())}, so do not rely on these figures; {remedy}"
    return values | {"converged": False}, warning


def _by_chance(n_walkers: int, length: int) -> float:
    """Return the split R-hat that independent draws exceed once in 10,000 times."""
    halves, n = 2 * n_walkers, length // 2
    return float(np.sqrt((n - 1 + fdtri(halves - 1, halves * (n - 1), 1 - 1e-4)) / n))


def _rhat_and_ess(draws: Array) -> tuple[Array, Array]:
    from arviz_stats.base import array_stats

    rhat, ess = np.ones(draws.shape[2]), np.full(draws.shape[2], float(draws[:, :, 0].size))
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] < _SHORTEST:
        rhat[varies], ess[varies] = 99, len(draws)
    elif varies.any():
        table = np.moveaxis(draws[:, :, varies], 2, 0).astype(float)
        with np.errstate(all="ignore"):
            # Folding can leave a two-valued quantity constant, and then only the bulk has an R-hat.
            both = (array_stats.rhat(table, method=method) for method in ("rank", "z_scale"))
            rhat[varies] = np.nan_to_num(np.fmax(*both), nan=99, posinf=99).clip(max=99)
            ess[varies] = np.nan_to_num(array_stats.ess(table))
    return rhat, ess
