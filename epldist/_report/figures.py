"""Which plots a report shows, with their captions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from .. import plots
from .._results.variables import leader_of
from .._studies.performance import MEASURES
from ..plots._curves import epl_gives_size
from ..plots._custom import draw_means, draw_measure, worth_drawing
from ..plots._factors import factor_size
from ..plots._standings import MOST_RANKED, MOST_RIVALS
from ..plots._style import PLAIN_SIZE, item_size
from .document import Topic
from .study_measures import custom_measures


def _drawn(
    plot: Callable[..., object], results: xr.Dataset, size: tuple[float, float] = PLAIN_SIZE
) -> Figure:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = Figure(size, layout="constrained")
    plot(results, ax=figure.add_subplot())
    return figure


class Placed(NamedTuple):
    """A plot with its caption, and the topic of the section that it supports."""

    topic: Topic
    caption: str
    figure: Figure


_RESIDUALS = {
    "marginal": (
        "Item by position. Red cells occur more often than the model expects, blue ones less."
    ),
    "paired": (
        "Pair by pair. Red: the row's item is chosen before the column's more often than expected."
    ),
    "iia": "Pair by stage, for the pairs that fit worst.",
}
_MOST_TERMS = 12
_BARS = "Bars are one Monte Carlo standard error."


def analysis_figures(result: xr.Dataset) -> Iterator[Placed]:
    """Yield the plots of one data set."""
    if result.attrs.get("kind") == "standings":
        size = item_size(min(result.sizes["item"], MOST_RANKED))
        caption = "Each item's rank, with the ranks that it may truly have."
        yield Placed(Topic.OPENING, caption, _drawn(plots.standings, result, size))
        size = item_size(min(result.sizes["item"], MOST_RIVALS))
        yield Placed(Topic.WINS, "Who beats whom.", _drawn(plots.wins, result, size))
        return
    if "criterion" in result:
        yield Placed(
            Topic.COMPARISON,
            "How far each model is behind the leader.",
            _drawn(plots.comparison, result, item_size(result.sizes["model"])),
        )
        if not (result := leader_of(result)).data_vars:
            return
    size, posterior = item_size(result.sizes["item"]), "log_evidence" in result

    def placed(
        topic: Topic, caption: str, plot: Callable[..., object], shape: tuple[float, float] = size
    ) -> Placed:
        return Placed(topic, caption, _drawn(plot, result, shape))

    if "weights" in result:
        caption = "What each group prefers. Where their lines part, they disagree."
        yield placed(Topic.OPENING, caption, plots.groups, (size[0], size[1] + 0.5))
    elif result.mean_rank.notnull().any():
        yield placed(Topic.OPENING, "What the rankers prefer.", plots.preferences)
    if "loading" in result:
        caption = "The items on their factors, with the rankers among them."
        yield placed(Topic.OPENING, caption, plots.factors, factor_size(result))
    if posterior and result.attrs["orders"] != "given":
        yield placed(Topic.ORDER, "The most probable orders.", plots.orders, item_size(10))
    has_order = result.sizes["stage"] > 2
    if "order_share" in result and has_order and result.attrs.get("orders") != "given":
        source = "in the posterior" if posterior else "when the rankers are resampled"
        caption = (
            f"How often each position is filled at each stage {source}. The best order is outlined."
        )
        yield placed(
            Topic.ORDER,
            caption,
            plots.order_uncertainty,
            item_size(result.sizes["stage"]),
        )
    if "weights" not in result:
        yield placed(
            Topic.ITEMS,
            "The support of each item, with its uncertainty.",
            plots.credible if posterior else plots.support,
        )
    if "formula" in result.attrs:
        for term in list(dict.fromkeys(result.estimate_term.values.tolist()))[:_MOST_TERMS]:
            shape = item_size(min(100, int((result.estimate_term == term).sum())))
            what = term or "the items"
            yield placed(
                Topic.COEFFICIENTS,
                f"The coefficients of {what}.",
                partial(plots.coefficients, term=term),
                shape,
            )
    for name in result.covariate.values[:_MOST_TERMS] if "effect_rank" in result else ():
        if not result.effect_value.sel(covariate=name)[0]:
            continue
        yield placed(
            Topic.COVARIATES,
            f"Expected ranks along {name}.",
            partial(plots.effects, covariate=name),
            (7, 4),
        )
    if result.sizes.get("n_groups", 0) > 1:
        yield placed(
            Topic.N_GROUPS, "The choice of the number of groups.", plots.criterion, PLAIN_SIZE
        )
    if "sharpness" in result:
        yield placed(
            Topic.SHARPNESS,
            "How closely each stage follows the supports.",
            plots.sharpness,
            PLAIN_SIZE,
        )
    tests = [(Topic.TESTS, test) for test in result.test.values] if "pvalue" in result else []
    for topic, test in tests + (
        [(Topic.EXTENSION, "likelihood_ratio")] if "lr_pvalue" in result and has_order else []
    ):
        caption = (
            f"{'Posterior predictive' if 'at_draws' in result else 'Bootstrap'} distribution of "
            f"{test}."
        )
        yield placed(topic, caption, partial(plots.bootstrap, test=test), (PLAIN_SIZE[0], 2.8))
    if "t_matrix" in result:
        caption = (
            "The T matrix. Under an EPL the first and last stages, outlined, should have one of "
            "its smallest entries."
        )
        yield placed(Topic.TESTS, caption, plots.t_matrix)
    for table, caption in _RESIDUALS.items():
        if f"{table}_residual" in result:
            shape = (size[0] + 1, 6.5) if table == "iia" else size
            yield placed(Topic.RESIDUALS, caption, partial(plots.residuals, table=table), shape)
    if "marginal_observed" in result:
        caption = "Each point is one item in one position; a good fit stays near the line."
        yield placed(Topic.RESIDUALS, caption, plots.marginals, PLAIN_SIZE)
    if "paired_residual" in result:
        caption = "Under the model the pairs follow the line; those far above it fit badly."
        yield placed(Topic.RESIDUALS, caption, plots.half_normal, PLAIN_SIZE)


def study_figures(results: xr.Dataset, level: float, reference: str | None) -> Iterator[Placed]:
    """Yield the captions and plots of a study."""
    kind = results.attrs["kind"]
    if kind == "custom":
        yield from _custom_figures(results, level, reference)
        return
    what = "Size and power" if kind == "power" else "Exact recovery of the order"
    yield Placed(
        Topic.OPENING, f"{what}. {_BARS}", plots.study(results, level, Figure(layout="constrained"))
    )
    if kind == "power" and "epl" in results.model and epl_gives_size(results):
        for refit in results.refit.values:
            caption = (
                "P-values under a true EPL. An exact test follows the diagonal; "
                "a conservative one lies below it."
            )
            yield Placed(
                Topic.OPENING, caption, _drawn(partial(plots.null_pvalues, refit=refit), results)
            )


def _custom_figures(results: xr.Dataset, level: float, reference: str | None) -> Iterator[Placed]:
    found = custom_measures(results, level, reference)
    for measure in worth_drawing(found.performance):
        figure = Figure(layout="constrained")
        draw_measure(figure, measure, None, 1 - level)
        yield Placed(
            Topic.PERFORMANCE, f"{measure.name}: {MEASURES[measure.name]}. {_BARS}", figure
        )
    if found.means:
        figure = Figure(layout="constrained")
        draw_means(figure, results, found.means)
        topic = Topic.MEANS if found.performance else Topic.OPENING
        yield Placed(topic, f"The means of the results. {_BARS}", figure)
