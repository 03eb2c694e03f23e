"""What each command does. Results go to standard output, and everything else to standard error."""

import json
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import epldist

from .._analyses.analysis import Analysis
from .._analyses.comparison import Comparison
from .._analyses.factors import GROUPS_OR_FACTORS, check_factors
from .._cluster.clients import OnDemand
from .._data.validation import MAX_RESAMPLES, check_level, check_seed, whole_number
from .._errors import InputError, RunError, counted, one_of, printable, unmarked
from .._kubernetes.bundle import bundle
from .._kubernetes.manifests import manifests
from .._kubernetes.settings import check_settings
from .._kubernetes.text import advice, as_yaml
from .._reading.source import source_name
from .._reading.writing import SUFFIXES, clean_text
from .._report.data_text import data_json, describe_data
from .._report.table_files import check_table_path, write_table
from .._report.tables import check_csv_path, ranker_rows, write_csv, write_text
from .._storage.results import check_destination
from .._studies.runner import fill_store
from .paths import check_apart

_READING = (
    "format",
    "incomplete",
    "exclude",
    "columns",
    "counts",
    "zero",
    "best",
    "missing",
    "sheet",
    "encoding",
    "decimal",
    "covariates",
    "item_table",
    "survey_weights",
    "cluster_by",
    "person",
    "membership",
    "drop_missing",
)
_SETTINGS = (
    "rho",
    "dampening",
    "base",
    "groups",
    "factors",
    "folds",
    "tests",
    "resamples",
    "refit",
    "uncertainty",
    "bayes",
    "draws",
    "chains",
    "prior",
    "no_shrink",
    "level",
    "seed",
)


def read(arguments: Namespace) -> None:
    """Show a file as it is understood, and perhaps write it again."""
    check_apart(arguments, "file", "to")
    if (target := arguments.to) is not None:
        suffix = one_of("ending of --to", Path(target).suffix[1:].lower(), SUFFIXES)
        check_csv_path(target, arguments.overwrite)
    data = _read(arguments)
    text = describe_data(data, source_name(arguments.file)).text()
    print(json.dumps(data_json(data)) if arguments.json else text)
    if target is not None:
        clean, meaning = clean_text(data, suffix)
        write_text([clean], target, arguments.overwrite)
        flag = "" if meaning == "error" else f" with --incomplete {meaning}"
        _tell(f"Wrote {target}, which reads back the same{flag}")


def _read(arguments: Namespace) -> epldist.Rankings:
    options = {name: getattr(arguments, name) for name in _READING if hasattr(arguments, name)}
    return epldist.read_rankings(arguments.file, **options)


def fit(arguments: Namespace) -> None:
    """Fit a file."""
    given = {"n_draws": arguments.draws, "n_chains": arguments.chains, "prior": arguments.prior}
    settings = {name: value for name, value in given.items() if value is not None}
    if settings and not arguments.bayes:
        raise InputError("--draws, --chains and --prior are for the posterior; add --bayes")
    if arguments.bayes and (
        arguments.groups not in (None, 1) or arguments.members or arguments.uncertainty
    ):
        raise InputError(
            "--bayes is for one group, and gives its own uncertainty; drop --groups, --members and "
            "--uncertainty"
        )
    if arguments.bayes and arguments.factors:
        raise InputError("the posterior is for the EPL with no factors; drop --factors or --bayes")
    if arguments.bayes and arguments.dampening:
        raise InputError(
            "the posterior is for the EPL with no dampening; drop --dampening or --bayes"
        )

    def estimate(data: epldist.Rankings, client: Any, model: dict[str, Any]) -> Any:
        if arguments.bayes:
            return epldist.sample_posterior(
                data, seed=arguments.seed, client=client, rho=model["rho"], **settings
            )
        return model.get("groups") or epldist.fit(data, **model)

    _analyse(arguments, estimate)


def check(arguments: Namespace) -> None:
    """Fit and test a file."""
    tests = None if arguments.tests is None else [t.strip() for t in arguments.tests.split(",")]
    n = whole_number("--resamples", arguments.resamples, 1, MAX_RESAMPLES)
    if arguments.refit == "posterior" and arguments.groups not in (None, 1):
        raise InputError("the posterior is for one group; drop --groups or --refit posterior")
    if arguments.factors and arguments.refit in ("full", "posterior"):
        raise InputError(f"--refit {arguments.refit} does not cover factors; drop it")
    if arguments.uncertainty is None and arguments.report:
        arguments.uncertainty = 200
    _analyse(
        arguments,
        lambda data, client, model: epldist.check(
            data, tests, n, arguments.refit, arguments.seed, client, **model
        ),
    )


def compare(arguments: Namespace) -> None:
    """Compare the explanations of a file, and test the leader."""
    n = whole_number("--resamples", arguments.resamples, 0, MAX_RESAMPLES)

    def analyse(data: epldist.Rankings, client: Any) -> xr.Dataset:
        found = Comparison(
            Analysis(data, client, True, base=arguments.base),
            arguments.groups,
            arguments.factors,
            arguments.folds,
            arguments.seed,
        )
        model = found.leader() | {"base": arguments.base}
        note = {}
        try:
            if n:
                leader = epldist.check(data, None, n, seed=arguments.seed, client=client, **model)
                return epldist.merge_results(found.table, leader)
        except (InputError, KeyboardInterrupt) as error:  # the table is worth having without it
            why = unmarked(error.args[0]) if error.args else "its check was interrupted"
            _tell(f"The leader was not tested: {why}")
            note["check_note"] = why
        fit = model.get("groups") or epldist.fit(data, **model)
        return epldist.merge_results(found.table, fit).assign_attrs(note)

    _deliver(arguments, analyse)


def standings(arguments: Namespace) -> None:
    """Rank the items of a file."""
    settings = arguments.base, arguments.rho, not arguments.no_shrink, check_level(arguments.level)
    arguments.scheduler = arguments.workers = None  # it is one short task
    _deliver(arguments, lambda data, _: epldist.standings(data, *settings, arguments.seed))


def run(arguments: Namespace) -> None:
    """Run, resume or extend a study."""
    with OnDemand(arguments.scheduler, arguments.workers) as client:
        outcome = fill_store(arguments.study, arguments.store, client, True, arguments.retries)
    print(
        f"Computed {counted(outcome.n_computed - outcome.n_failed, outcome.noun)}; "
        f"{outcome.n_stored:,} of {outcome.n_total:,} were already stored. "
        f"For the rates: {printable(shlex.join(['epldist', 'summary', arguments.store]))}"
    )
    if outcome.n_failed:
        raise RunError(outcome.complaint)


def kubernetes(arguments: Namespace) -> None:
    """Print a study's manifests."""
    flags = {
        name: value for name, value in vars(arguments).items() if name not in ("command", "study")
    }
    settings = check_settings(**flags)
    objects = manifests(settings, bundle(arguments.study))
    print(as_yaml(objects), end="")
    for line in advice(settings, objects):
        _tell(line)


def summary(arguments: Namespace) -> None:
    """Summarise stored results."""
    check_apart(arguments, "store", "report", "to")
    level, reference = check_level(arguments.level), arguments.reference
    if arguments.to is not None:
        check_table_path(arguments.to, arguments.overwrite)
    write_report = _reporter(arguments.report, level, reference)
    results = epldist.open_results(arguments.store)
    if arguments.to is not None and "study" not in results.attrs:
        raise InputError(
            f"{printable(arguments.store)} holds no study, and only a study has a table; drop --to"
        )
    _print(results, arguments, level, reference)
    if arguments.to is not None:
        write_table(results, arguments.to, level, reference, arguments.overwrite)
        _tell(f"Wrote the table {arguments.to}")
    write_report(results)


def simulate(arguments: Namespace) -> None:
    """Write a sample as orderings, one row a ranker."""
    names = (
        "rho",
        "support",
        "centre",
        "theta",
        "means",
        "variance",
        "share",
        "spread",
        "dampening",
        "factors",
        "loading_sd",
    )
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    seed = check_seed(arguments.seed)
    rng = np.random.default_rng(seed)
    data, truth = epldist.simulate(
        arguments.model, arguments.items, arguments.rankings, rng, **given
    )
    write_csv(ranker_rows(data, rng), arguments.output, arguments.overwrite)
    values = "; ".join(
        f"{name} {','.join(f'{x:.6g}' for x in np.ravel(value))}" for name, value in truth.items()
    )
    _tell(
        f"Simulated {counted(data.n_rankings, 'ranking')} from "
        f"{arguments.model} with seed {seed}: {values}"
    )


def _analyse(arguments: Namespace, analysis: Callable[..., Any]) -> None:
    """Run an analysis of the model that the flags name, with any uncertainty and members."""
    n = whole_number("--uncertainty", arguments.uncertainty or 0, 0, MAX_RESAMPLES)
    fits: list[Any] = []
    has_groups = arguments.groups not in (None, 1)
    if check_factors(arguments.factors) and has_groups:
        raise InputError(GROUPS_OR_FACTORS)
    if arguments.members is not None and arguments.groups is None and not arguments.factors:
        raise InputError("--members needs groups; add --groups auto, or a number, or --factors")
    if arguments.membership is not None and not has_groups:
        raise InputError("--membership needs groups; add --groups auto, or a number")

    def analyse(data: epldist.Rankings, client: Any) -> xr.Dataset:
        model = {"rho": arguments.rho, "dampening": arguments.dampening, "base": arguments.base}
        seed = arguments.seed
        if arguments.factors:
            fits.append(epldist.fit(data, factors=arguments.factors, **model))
        elif has_groups or arguments.members is not None:
            fits.append(epldist.fit_mixture(data, arguments.groups, client=client, **model))
        model = {"groups": fits[0]} if fits else model
        parts = [analysis(data, client, model)]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # given once
            if n:
                parts.append(epldist.bootstrap_fit(data, n, seed=seed, client=client, **model))
            if n and "order_share" in parts[-1]:
                parts.append(
                    epldist.likelihood_ratio_test(
                        data, n, seed, client, dampening=arguments.dampening, base=arguments.base
                    )
                )
        return epldist.merge_results(*parts)

    def write_members() -> None:
        if arguments.members is not None:
            table = fits[0].scores() if arguments.factors else fits[0].members()
            write_csv([table], arguments.members, arguments.overwrite)
            _tell(
                f"Wrote the {'scores' if arguments.factors else 'members'} to {arguments.members}"
            )

    _deliver(arguments, analyse, write_members)


def _deliver(
    arguments: Namespace,
    analyse: Callable[..., xr.Dataset],
    more: Callable[[], None] = lambda: None,
) -> None:
    """Read, analyse, save, print and report. A bad destination is refused before the work."""
    outputs = [name for name in ("store", "members", "report") if hasattr(arguments, name)]
    check_apart(arguments, "file", *outputs)
    check_apart(arguments, "item_table", *outputs)
    if getattr(arguments, "members", None) is not None:
        check_csv_path(arguments.members, arguments.overwrite)
    arguments.seed = check_seed(arguments.seed)
    if arguments.store is not None:
        check_destination(arguments.store, arguments.overwrite)
    write_report = _reporter(arguments.report)
    with OnDemand(arguments.scheduler, arguments.workers) as client:
        result = analyse(_read(arguments), client)
    result.attrs |= {
        "source": source_name(arguments.file),
        "command": _command(arguments, arguments.command, *_SETTINGS),
        "compare_command": _command(arguments, "compare"),
    }
    try:
        if arguments.store is not None:
            epldist.save_results(result, arguments.store, arguments.overwrite)
    finally:
        _print(result, arguments)  # a failed save must not cost the answer
    if arguments.store is not None:
        _tell(f"Saved the result in {arguments.store}")
    more()
    write_report(result)


def _reporter(
    path: str | None, level: float = 0.05, reference: str | None = None
) -> Callable[[xr.Dataset], None]:
    """Check a report's path now, and return what writes it later."""
    if path is None:
        return lambda results: None
    from .._report.page import check_report_path

    check_report_path(path)

    def write(results: xr.Dataset) -> None:
        epldist.write_report(results, path, level, reference=reference)
        _tell(f"Wrote the report {path}")

    return write


def _command(arguments: Namespace, command: str, *settings: str) -> str:
    """Return the command that reads the same file, with the same values of these settings."""
    file = arguments.file
    words = ["epldist", command, f"./{file}" if file[1:] and file[0] == "-" else file]
    for name in (*_READING, *settings):
        value, flag = getattr(arguments, name, None), f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            words += [flag] if value else []
        elif value is not None and (name, value) not in (
            ("incomplete", "error"),
            ("uncertainty", 0),
            ("folds", 0),
            ("factors", 2 if command == "compare" else 0),
        ):
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words)


def _print(
    result: xr.Dataset, arguments: Namespace, level: float = 0.05, reference: str | None = None
) -> None:
    found = epldist.summarise(
        result, level, as_dict=arguments.json, details=arguments.details, reference=reference
    )
    print(json.dumps(found, allow_nan=False) if arguments.json else found)


def _tell(message: str) -> None:
    sys.stdout.flush()
    print(printable(message), file=sys.stderr)
