"""Which plots a report shows, with their captions."""

from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from .. import plots
from ..plots._style import PLAIN_SIZE, item_size


def _drawn(
    plot: Callable[..., object], results: xr.Dataset, size: tuple[float, float] = PLAIN_SIZE
) -> Figure:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = Figure(size, layout="constrained")
    plot(results, ax=figure.add_subplot())
    return figure


def analysis_figures(result: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    """Yield the captions and plots of one data set."""
    size = item_size(result.sizes["item"])
    if "log_evidence" in result:
        yield from _posterior_figures(result, size)
        return
    if "weights" in result:
        caption = "The groups side by side. Where their lines part, they disagree."
        yield caption, _drawn(plots.groups, result, (size[0], size[1] + 0.5))
    else:
        yield "The support of each item, with its uncertainty.", _drawn(plots.support, result, size)
    if result.sizes.get("n_groups", 0) > 1:
        yield "The choice of the number of groups.", _drawn(plots.criterion, result)
    if "order_share" in result:
        caption = (
            "How often each position is filled at each stage when the rankers are resampled. "
            "The fitted order is outlined."
        )
        yield caption, _drawn(plots.order_uncertainty, result, size)
    tests = ["likelihood_ratio"] if "lr_pvalue" in result else []
    if "pvalue" in result:
        tests = [*result.test.values, *tests]
        for table, caption in (
            (
                "marginal",
                (
                    "Item by position. Red cells occur more often than the model expects, "
                    "blue ones less."
                ),
            ),
            (
                "paired",
                (
                    "Pair by pair. Red: "
                    "the row's item is chosen before the column's more often than expected."
                ),
            ),
            (
                "iia",
                (
                    "Pair by stage, for the pairs that fit worst. "
                    "Under the model a pair's odds are the same at every stage."
                ),
            ),
        ):
            if f"{table}_residual" not in result:
                continue
            shape = (size[0] + 1, 6.5) if table == "iia" else size
            yield caption, _drawn(partial(plots.residuals, table=table), result, shape)
        caption = (
            "The T matrix. Under an EPL the first and last stages, outlined, "
            "should have one of its smallest entries."
        )
        if "t_matrix" in result:
            yield caption, _drawn(plots.t_matrix, result, size)
        if "marginal_observed" in result:
            caption = "Each point is one item in one position; a good fit stays near the line."
            yield caption, _drawn(plots.marginals, result)
        caption = "Under the model the pairs follow the line; those far above it fit badly."
        yield caption, _drawn(plots.half_normal, result)
    for test in tests:
        yield (
            f"{'Posterior predictive' if 'at_draws' in result else 'Bootstrap'} distribution of "
            f"{test}.",
            _drawn(partial(plots.bootstrap, test=test), result, (PLAIN_SIZE[0], 2.8)),
        )


def _posterior_figures(
    result: xr.Dataset, size: tuple[float, float]
) -> Iterator[tuple[str, Figure]]:
    if result.attrs["orders"] != "given":
        yield "The most probable orders.", _drawn(plots.orders, result, item_size(10))
        caption = "When each position is filled. The most probable order is outlined."
        yield caption, _drawn(plots.order_uncertainty, result, item_size(result.sizes["stage"]))
    yield (
        "The support of each item, with its credible interval.",
        _drawn(plots.credible, result, size),
    )


def study_figures(results: xr.Dataset, level: float) -> Iterator[tuple[str, Figure]]:
    """Yield the captions and plots of a study."""
    what = "Size (under epl) and power" if "pvalue" in results else "Exact recovery of the order"
    yield (
        f"{what}. Bars are one Monte Carlo standard error.",
        plots.study(results, level, Figure(layout="constrained")),
    )
    if "pvalue" in results and "epl" in results.model:
        for refit in results.refit.values:
            caption = (
                "P-values under a true EPL. An exact test follows the diagonal; "
                "a conservative one lies below it."
            )
            yield caption, _drawn(partial(plots.null_pvalues, refit=refit), results)
