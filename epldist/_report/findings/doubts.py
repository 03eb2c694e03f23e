"""The doubts that bear on more than one finding, each as a clause."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import listed
from ..cautions import outdated_figures

GUESS = "the reading of the file is a guess"
NOT_CONVERGED = "the fit did not converge, so do not rely on it"
_AGREED = 3


def separate_sets(result: xr.Dataset) -> list[str]:
    """Say so if no chain of decided comparisons joins some items to the others."""
    n_sets = len(np.unique(result.component)) if "component" in result else 1
    doubt = f"no decided ranking joins {n_sets} sets of the items, so how those stand is unknown"
    return [doubt] * (n_sets > 1)


def observed_leader(result: xr.Dataset, order: list[int]) -> list[int]:
    """Return the item, among these, with the best observed record, unless that is the first."""
    record = (-result.win_share if "win_share" in result else result.mean_rank).values[order]
    is_beaten = np.isfinite(record[0]) and np.nanmin(record) < record[0] - 1e-9
    return [order[int(np.nanargmin(record))]] if is_beaten else []


def doubts_of_fit(result: xr.Dataset) -> list[str]:
    """Return what bears on every estimate of a maximum-likelihood fit or a posterior."""
    doubts = [GUESS] if "reading_guess" in result.attrs else []
    if note := result.attrs.get("convergence_note") if "log_evidence" in result else "":
        doubts.append(note)
    elif not result.get("converged", True):
        doubts.append(NOT_CONVERGED)
    if apart := separate_sets(result):
        doubts += apart
    elif result.get("boundary", False):
        doubts.append("the likelihood has no finite maximum, so some gaps are arbitrary in size")
    if outdated_figures(result):
        doubts.append("an earlier release made these results, so fit again to correct some")
    return doubts


def doubts_of_groups(result: xr.Dataset) -> list[str]:
    """Return what bears on a fit's groups."""
    doubts = [] if result.get("converged", True) else [NOT_CONVERGED]
    if "selection_n_reached" in result:
        chosen = result.sel(n_groups=result.sizes["group"])
        reached, starts = int(chosen.selection_n_reached), int(chosen.selection_n_starts)
        if reached < _AGREED:
            how_many = f"only {reached}" if reached else "none"
            doubts.append(f"{how_many} of {starts} starts reached this fit, so a better may exist")
    if result.get("boundary", False):
        doubts.append("some group has no finite maximum")
    if result.weights.min() * result.attrs.get("n_persons", result.attrs["n_rankings"]) < 0.5:
        doubts.append("a group holds less than one ranker")
    return doubts


def doubts_of_rankers(attrs: Mapping[Hashable, Any], what: str) -> list[str]:
    """Return what bears on any "group" or "score" that the rankers are given."""
    doubts = []
    if "varied_tops" in attrs:
        doubts.append(f"that assumes that the length of a ballot is unrelated to the {what}")
    if column := attrs.get("likely_person"):
        doubts.append(
            f"each ranking has its own {what}, though {listed([column])} repeats: if it names "
            "people, give it as --person"
        )
    return doubts
