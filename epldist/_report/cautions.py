"""What a reader must know before relying on a fit."""

import json

import numpy as np
import xarray as xr

from .._results.variables import RobustTo


def cautions(result: xr.Dataset) -> list[str]:
    """Say what rests on too few rankers, and which stored figures later releases have corrected."""
    notes: list[str] = result.attrs.get("cautions", "").splitlines()
    if outdated := outdated_figures(result):
        notes.append(
            f"An earlier release made these results. Fit again to correct its "
            f"{'; its '.join(outdated)}."
        )
    return notes


def outdated_figures(result: xr.Dataset) -> list[str]:
    """Name the stored figures that later releases compute otherwise."""
    attrs, outdated = result.attrs, []
    if attrs.get("robust") and "design_effect" not in attrs:
        outdated += ["tests of terms, which reject too often"] * ("term_pvalue" in result)
        outdated += ["criteria, which ignore the clusters"] * RobustTo.of(result).has_clusters
    if "effect_rank" in result and "effect_sample" not in result:
        outdated.append("expected ranks and typical ranker, which ignore counts and weights")
        roles = set(json.loads(attrs["roles"]).values())
        if {"item", "ranker"} <= roles:
            outdated.append("coefficients, where a trait stands in for the items' constants")
    if "weights" in result and attrs.get("ties") is None and _groups_stray(result):
        outdated.append("groups' mean ranks, which are not comparable with those of all rankers")
    return outdated


def _groups_stray(result: xr.Dataset) -> bool:
    """Say whether the groups' mean ranks fail to average to those of all rankers."""
    if result.sizes["stage"] < result.sizes["item"]:
        return False
    average = result.weights.values @ result.group_mean_rank.values
    return bool(np.abs(average - result.mean_rank.values).max() > 0.1)
