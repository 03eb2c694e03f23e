"""One self-contained HTML page for a result."""

import base64
import io
import json
import os
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._errors import InputError, printable
from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import leader_of, require_whole
from .._storage.location import Location
from ..plots._style import PLAIN_SIZE
from .analysis_text import describe_analysis
from .document import Section, Table, Topic
from .figures import analysis_figures, study_figures
from .findings.screen import Screen
from .study_measures import check_reference
from .study_text import describe_study, study_toml

_ROWS_OF_FINDINGS = (20, 10)


class _Picture(NamedTuple):
    caption: str
    source: str
    wide: bool


def write_report(
    results: xr.Dataset | BaseFit,
    path: str | os.PathLike[str],
    level: float = 0.05,
    *,
    reference: str | None = None,
) -> None:
    """Write a page with the verdict, the tables, the plots, and what is needed to reproduce them.

    The page loads nothing from the network.

    Parameters
    ----------
    results : xarray.Dataset, Fit or MixtureFit
        Any of epldist's results. `merge_results` joins several analyses of one data set.
    path : str or path
        An ``.html`` file, which is replaced if it exists.
    level : float
        The level of a study's tests. Intervals that are made from ``se`` have ``1 - level``.
    reference : str, optional
        In a study of estimates, the method that the others are compared with; by default the first.
    """
    check_report_path(path)
    results = as_dataset(results)
    require_whole(results)
    check_reference(results, reference)
    findings: list[Section] = []
    if "study" in results.attrs:
        document, recipe = describe_study(results, level, reference), _study_recipe(results)
        figures = study_figures(results, level, reference)
        headline = [document.headline]
    else:
        document, recipe = describe_analysis(results), _analysis_recipe(results)
        screen = Screen(results)
        findings = screen.sections(*_ROWS_OF_FINDINGS)
        headline = [finding.sentence for finding in screen.findings]
        figures = analysis_figures(results)
    topics = [Topic.OPENING, *(section.topic for section in document.sections)]
    pictures: list[list[_Picture]] = [[] for _ in topics]
    for topic, caption, figure in figures:
        place = topics.index(topic) if topic in topics else -1
        pictures[place].append(_picture(caption, figure))
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda part: isinstance(part, Table)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        document=document,
        headline=filter(None, [*headline, document.caution]),
        findings=findings,
        pictures=pictures,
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
    if attrs.get("kind") == "standings":
        settings = attrs.get("base"), attrs["rho"], bool(attrs["shrink"]), attrs["level"]
        return f"epldist.standings(data, {', '.join(map(repr, settings))}, seed={seed})"
    if "criterion" in result:
        most = f"{attrs['most_groups']}, {attrs.get('folds', 0)}"
        line = f"epldist.compare(data, {most}, seed={seed}, factors={attrs.get('most_factors', 0)})"
        return (
            f"{line}\n{_analysis_recipe(rest)}" if (rest := leader_of(result)).data_vars else line
        )
    if "log_evidence" in result:
        rho = {"all": None, "given": result.likely_rho.values[0].tolist()}.get(
            attrs["orders"], attrs["orders"]
        )
        sizes = f"{result.sizes['draw']}, {result.sizes['chain']}"
        return f"epldist.sample_posterior(data, {sizes}, {rho!r}, {attrs['prior']}, seed={seed})"
    free = "runner_up_rho" in result or attrs.get("order_given") == 0
    given = "" if free else f", rho={np.atleast_2d(result.rho.values)[0].tolist()}"
    given += (curve := f", dampening={attrs['dampening']!r}" if "dampening" in attrs else "")
    given += (base := f", base={attrs['base']!r}" if "base_given" in attrs else "")
    given += f", factors={result.sizes['factor']}" if "loading" in result else ""
    fitting = f"epldist.fit(data{given})"
    if grouped := "selection_loglik" in result:
        fitting = f"mixture = epldist.fit_mixture(data, {result.n_groups.values.tolist()}{given})"
        given = ", groups=mixture"
    if "pvalue" in result:
        tests = result.test.values.tolist()
        calls.append(f"check(data, {tests}, {attrs['n_resamples']}, {attrs['refit']!r}{given}")
    if "resampled_support" in result:
        calls.append(f"bootstrap_fit(data, {attrs['n_fit_resamples']}, {attrs['level']}{given}")
    if "lr_pvalue" in result:
        calls.append(f"likelihood_ratio_test(data, {attrs['n_lr_resamples']}{curve}{base}")
    lines = [f"epldist.{call}, seed={seed})" for call in calls]
    return "\n".join([fitting, *lines] if grouped or not calls else lines)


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
