"""Pack the finished studies, draw the manual's plots, and print its tables."""

from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import epldist
from epldist._core.orders.heuristics import t_matrix

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"


def publish(name: str) -> xr.Dataset:
    """Save one study as a single file."""
    results = epldist.open_results(HERE / f"{name}.zarr")
    if not (results.status == 1).all():
        raise SystemExit(f"the {name} study is unfinished; run it again first")
    epldist.save_results(results, HERE / "results" / f"{name}.zarr.zip", overwrite=True)
    return results


def draw_refitting(rate: xr.DataArray) -> None:
    """Draw what refitting the replicates does to the size and power of one test."""
    figure, ax = plt.subplots(figsize=(6.5, 3.2), layout="constrained")
    for shift, refit, label in (
        (-0.2, "support", "refitted (default)"),
        (0.2, "none", "not refitted"),
    ):
        values = 100 * rate.sel(refit=refit, test="paired").values
        ax.bar_label(
            ax.barh(np.arange(len(values)) + shift, values, 0.4, label=label), fmt="%.0f", padding=2
        )
    ax.set_yticks(
        range(len(values)), ["epl (size)" if m == "epl" else m for m in rate.model.values]
    )
    ax.set(xlabel="% of data sets rejected by the paired test at the 5% level", xlim=(0, 100))
    ax.invert_yaxis()
    ax.legend(frameon=False, title="replicates", loc="lower right")
    figure.savefig(DOCS / "power.png", dpi=110)


def draw_example() -> None:
    """Draw the README's picture, which is one of the report's."""
    data = epldist.read_rankings(HERE / "simulated_ballots.csv", incomplete="top")
    epldist.plots.groups(epldist.fit_mixture(data, 2)).figure.savefig(DOCS / "groups.png", dpi=90)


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
    draw_refitting(pooled)
    draw_example()
    show("Rejection rate over all K and N", pooled, "test")
    show("Mean power by K", rate.drop_sel(model="epl").mean(["model", "n_rankings"]), "test")
    show("Size by K", rate.sel(model="epl").mean("n_rankings"), "test")
    for name in ("new_tests", "posterior"):
        rate = epldist.rejection_rates(publish(name)).rate.mean("n_rankings")
        show(f"{name}, over all K", rate.mean("n_items"), "test")
        show(f"{name}, by K", rate, "test")
    epldist.plots.study(results := publish("recovery")).savefig(DOCS / "recovery.png", dpi=110)
    recovery = epldist.recovery_rates(results)
    for variable in ("rate", "spearman", "abs_spearman"):
        show(f"Recovery: {variable}", recovery[variable], "method")
    print("\nT has twin rows:", {k: share_with_twin_rows(k) for k in (5, 10, 15)})
