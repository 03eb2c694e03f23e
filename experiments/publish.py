"""Pack the two finished studies, draw their plots, and print the tables of docs/paper.md."""

from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr

import epldist
from epldist._core.heuristics import t_matrix

HERE = Path(__file__).parent


def publish(name: str) -> xr.Dataset:
    """Save one study as a single file, and its plot."""
    results = epldist.open_results(HERE / f"{name}.zarr")
    if not (results.status == 1).all():
        raise SystemExit(f"the {name} study is unfinished; run it again first")
    epldist.save_results(results, HERE / "results" / f"{name}.zarr.zip", overwrite=True)
    epldist.plots.study(results).savefig(HERE.parent / "docs" / f"{name}.png", dpi=110)
    return results


def show(title: str, values: xr.DataArray, columns: str) -> None:
    """Print an array with one of its dimensions across."""
    table = values.to_series().unstack(columns)[values[columns].values]
    print(f"\n{title}\n{table.round(3).to_string()}")


def share_with_twin_rows(n_items: int) -> float:
    """Return how often T has two equal rows even with exact marginals, over 200 supports."""
    rng, twins = np.random.default_rng(0), 0
    for _ in range(200):
        chances = epldist.EPL(range(1, n_items + 1), rng.random(n_items)).marginals().values
        ranks = chances.argsort().argsort()
        twins += len(np.unique(t_matrix(ranks[None])[0], axis=0)) < n_items
    return twins / 200


if __name__ == "__main__":
    matplotlib.use("Agg")
    rate = epldist.rejection_rates(publish("power")).rate
    pooled = rate.mean(["n_items", "n_rankings"]).transpose("refit", "model", "test")
    show("Rejection rate over all K and N", pooled, "test")
    show("Mean power by K", rate.drop_sel(model="epl").mean(["model", "n_rankings"]), "test")
    show("Size by K", rate.sel(model="epl").mean("n_rankings"), "test")
    recovery = epldist.recovery_rates(publish("recovery"))
    for variable in ("rate", "spearman", "abs_spearman"):
        show(f"Recovery: {variable}", recovery[variable], "method")
    print("\nT has twin rows:", {k: share_with_twin_rows(k) for k in (5, 10, 15)})
