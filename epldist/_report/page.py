"""One self-contained HTML page for a result."""

import base64
import io
import json
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from .. import plots
from .._errors import InputError, printable
from .._labelled.fitting import Fit, as_dataset
from .._labelled.variables import require
from .._storage.location import Location
from ..plots._style import PLAIN_SIZE, item_size
from .analysis_text import describe_analysis
from .document import Table
from .study_text import describe_study, study_toml


class _Picture(NamedTuple):
    caption: str
    source: str
    wide: bool


def write_report(
    results: xr.Dataset | Fit, path: str | os.PathLike[str], level: float = 0.05
) -> None:
    """Write a page with the verdict, the tables, the plots, and what is needed to reproduce them.

    The page loads nothing from the network.

    Parameters
    ----------
    results : xarray.Dataset or Fit
        Any of epldist's results. `merge_results` joins several analyses of one data set.
    path : str or path
        An ``.html`` file, which is replaced if it exists.
    level : float
        The level of a power study's rejection rates.
    """
    check_report_path(path)
    results = as_dataset(results)
    require(results, "rho", "fit, check, run_study or open_results")
    if "study" in results.attrs:
        document, recipe = describe_study(results, level), _study_recipe(results)
        figures = _study_figures(results, level)
    else:
        document, recipe = describe_analysis(results), _analysis_recipe(results)
        figures = _analysis_figures(results)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda part: isinstance(part, Table)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        document=document,
        is_study="study" in results.attrs,
        pictures=[_picture(caption, figure) for caption, figure in figures],
        recipe=recipe,
        versions=_versions(results),
    )
    location = Location(Path(path))
    with location.access("write to", working=True):
        location.write("", page.encode(errors="backslashreplace"))


def check_report_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that is no page's, so that a slip cannot replace a data file."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"the report {printable(path)} must be a file whose name ends in .html")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(
            f"the report's folder {printable(target.parent)} is missing or read-only; "
            "create it first"
        )


def _drawn(
    plot: Callable[..., object], results: xr.Dataset, size: tuple[float, float] = PLAIN_SIZE
) -> Figure:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = Figure(size, layout="constrained")
    plot(results, ax=figure.add_subplot())
    return figure


def _analysis_figures(result: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    size = item_size(result.sizes["item"])
    yield "The support of each item, with its uncertainty.", _drawn(plots.support, result, size)
    if "order_share" in result:
        caption = (
            "How often each position is filled at each stage when the rankers are resampled. "
            "The fitted order is outlined."
        )
        yield caption, _drawn(plots.order_uncertainty, result, size)
    tests = ["likelihood_ratio"] * ("lr_pvalue" in result)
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
            f"Bootstrap distribution of {test}.",
            _drawn(partial(plots.bootstrap, test=test), result, (PLAIN_SIZE[0], 2.8)),
        )


def _study_figures(results: xr.Dataset, level: float) -> Iterator[tuple[str, Figure]]:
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


def _picture(caption: str, figure: Figure) -> _Picture:
    # The browser sets the text, since it has glyphs for scripts that matplotlib's font lacks.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "epldist"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return _Picture(caption, source, figure.get_figwidth() > PLAIN_SIZE[0])


def _analysis_recipe(result: xr.Dataset) -> str:
    attrs = result.attrs
    if "command" in attrs:
        return printable(attrs["command"])
    seed, calls = attrs.get("seed"), []
    given = "" if "runner_up_rho" in result else f", rho={result.rho.values.tolist()}"
    if "pvalue" in result:
        calls.append(
            f"check(data, {result.test.values.tolist()}, {attrs['n_resamples']}, {attrs['refit']!r}"
            f"{given}"
        )
    if "order_share" in result:
        calls.append(f"bootstrap_fit(data, {attrs['n_fit_resamples']}, {attrs['level']}")
    if "lr_pvalue" in result:
        calls.append(f"likelihood_ratio_test(data, {attrs['n_lr_resamples']}")
    return (
        "\n".join(f"epldist.{call}, seed={seed})" for call in calls) or f"epldist.fit(data{given})"
    )


def _study_recipe(results: xr.Dataset) -> str:
    return (
        "# epldist run study.toml --store results.zarr, "
        f"where study.toml is:\n{study_toml(results)}"
    )


def _versions(results: xr.Dataset) -> list[str]:
    def line(run: dict[str, Any]) -> str:
        found = {
            key.removesuffix("_version"): value
            for key, value in run.items()
            if key.endswith("_version")
        }
        found = {"epldist": "", **found} | {"epldist": run["epldist_build"]}
        return ", ".join(
            f"{name} {value}" for name, value in found.items() if name not in ("format", "numerics")
        )

    runs = json.loads(results.attrs.get("runs", "[]")) or [results.attrs]
    workers = [f"Workers: {line(run)}" for run in json.loads(results.attrs.get("workers", "[]"))]
    return list(dict.fromkeys([*map(line, runs), *workers]))
