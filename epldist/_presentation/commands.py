"""What each command does. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import json
import logging
import shlex
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

import epldist

from .._errors import BoundaryWarning, InputError, MismatchError, RunError, counted, printable
from .._execution import cluster
from .._execution.analysis import Analysis
from .._execution.costs import check_seconds
from .._execution.plugins import resolve_tests
from .._execution.results import check_destination
from .._execution.study import fill_store
from .._labelled.validation import MAX_RESAMPLES, check_level, check_seed, whole_number
from .._reading.source import source_name
from .analysis_text import analysis_json, describe_analysis
from .study_text import describe_study, study_json

if TYPE_CHECKING:
    from distributed import Client

_READING = ("format", "incomplete", "columns", "counts", "zero", "sheet", "encoding")
# Threads share Python's lock, so beyond this much work processes repay their start.
_LONG_SECONDS = 8
_RETRY_SECONDS = 5


def fit(arguments: Namespace) -> None:
    """Fit a file."""
    n_uncertain = whole_number("--uncertainty", arguments.uncertainty or 0, 0, MAX_RESAMPLES)
    if n_uncertain and arguments.rho:
        raise InputError(
            "--uncertainty re-estimates the order, so it cannot go with --rho; drop one"
        )
    seed = check_seed(arguments.seed)
    data = _read(arguments)
    result = Analysis(data, arguments.rho).dataset(
        "fit", {}, {"source": source_name(arguments.file)}
    )
    if n_uncertain:
        with _client(arguments, long=True) as client:
            result = _with_uncertainty(result, data, n_uncertain, seed, client)
    _print(result, arguments)


def check(arguments: Namespace) -> None:
    """Fit and test a file. All that can be refused is refused before the work."""
    tests = (
        None if arguments.tests is None else [name.strip() for name in arguments.tests.split(",")]
    )
    chosen = resolve_tests(tests)
    n_resamples = whole_number("--resamples", arguments.resamples, 1, MAX_RESAMPLES)
    if arguments.uncertainty is None:
        arguments.uncertainty = 200 if arguments.report else 0
    n_uncertain = whole_number("--uncertainty", arguments.uncertainty, 0, MAX_RESAMPLES)
    seed = arguments.seed = check_seed(arguments.seed)
    if arguments.store is not None:
        check_destination(arguments.store, arguments.overwrite)
    write_report = _reporter(arguments.report)
    data = _read(arguments)
    seconds = n_resamples * check_seconds(data.n_items, data.n_rankings, [arguments.refit], chosen)
    with _client(
        arguments, long=seconds > _LONG_SECONDS or (n_uncertain > 0 and data.n_items > 5)
    ) as client:
        result = epldist.check(data, tests, n_resamples, arguments.refit, seed, client)
        if n_uncertain:
            result = _with_uncertainty(result, data, n_uncertain, seed, client)
    result.attrs |= {"source": source_name(arguments.file), "command": _command(arguments)}
    try:
        if arguments.store is not None:
            epldist.save_results(result, arguments.store, arguments.overwrite)
    finally:
        _print(result, arguments)  # a failed save must not cost the answer
    if arguments.store is not None:
        _tell(f"Saved the result in {arguments.store}")
    write_report(result)


def run(arguments: Namespace) -> None:
    """Run, resume or extend a study."""
    if arguments.workers is not None:
        whole_number("--workers", arguments.workers, 1)
    connect = partial(_client, arguments, long=True)
    for left in range(whole_number("--retries", arguments.retries, 0), -1, -1):
        try:
            outcome = fill_store(arguments.study, arguments.store, connect, progress=True)
            break
        except RunError as error:
            if not left or isinstance(error, MismatchError):
                raise
            _tell(f"epldist: warning: {error}; trying again")
            time.sleep(_RETRY_SECONDS)
    print(
        f"Computed {counted(outcome.n_computed - outcome.n_failed, 'data set')}; "
        f"{outcome.n_total - outcome.n_computed:,} of {outcome.n_total:,} were already stored. "
        f"For the rates: {printable(shlex.join(['epldist', 'summary', arguments.store]))}"
    )
    if outcome.n_failed:
        raise RunError(outcome.complaint)


def summary(arguments: Namespace) -> None:
    """Summarise stored results."""
    level = check_level(arguments.level)
    write_report = _reporter(arguments.report, level)
    results = epldist.open_results(arguments.store)
    if "study" not in results.attrs:
        _print(results, arguments)
    else:
        print(
            _json(study_json(results, level))
            if arguments.json
            else describe_study(results, level).text()
        )
    write_report(results)


def simulate(arguments: Namespace) -> None:
    """Write a sample as orderings, one row a ranker."""
    names = ("rho", "support", "centre", "theta", "means", "variance")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    seed = check_seed(arguments.seed)
    rng = np.random.default_rng(seed)
    data, truth = epldist.simulate(
        arguments.model, arguments.items, arguments.rankings, rng, **given
    )
    rows = rng.permutation(np.repeat(np.arange(len(data.counts)), data.counts))
    texts = np.array([str(item) for item in data.items], object)
    target = arguments.output
    try:
        with (
            nullcontext(sys.stdout)
            if target in (None, "-")
            else Path(target).open("w" if arguments.overwrite else "x") as file
        ):
            print(",".join(f"rank_{place}" for place in range(1, data.n_items + 1)), file=file)
            for part in np.array_split(rows, 1 + len(rows) // 50_000):
                print("\n".join(map(",".join, texts[data._orders[part]].tolist())), file=file)
    except FileExistsError:
        raise InputError(f"{target} exists; choose another name, or add --overwrite") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write {target or 'the sample'} ({error.strerror}); "
            "check the path and the space left"
        ) from None
    values = "; ".join(
        f"{name} {','.join(f'{x:.6g}' for x in np.ravel(value))}" for name, value in truth.items()
    )
    _tell(
        f"Simulated {counted(data.n_rankings, 'ranking')} from "
        f"{arguments.model} with seed {seed}: {values}"
    )


def _read(arguments: Namespace) -> epldist.Rankings:
    return epldist.read_rankings(
        arguments.file, **{name: getattr(arguments, name) for name in _READING}
    )


@contextmanager
def _client(arguments: Namespace, long: bool) -> Iterator[Client | None]:
    """Yield the client that the flags ask for; short work with no flag runs on local threads."""
    address = arguments.scheduler or (arguments.workers is None and cluster.configured_address())
    if not address and arguments.workers is None and not long:
        yield None
        return
    import distributed

    # Its tracebacks about lost connections say nothing that our own errors do not.
    for logger in (distributed.__name__, "distributed.client"):
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    with (
        cluster.connect(address) if address else cluster.local_cluster(arguments.workers) as client
    ):
        yield client


def _with_uncertainty(
    result: xr.Dataset, data: epldist.Rankings, n: int, seed: int, client: Client | None
) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=BoundaryWarning):  # given once already
        more = [
            epldist.bootstrap_fit(data, n, seed=seed, client=client),
            epldist.likelihood_ratio_test(data, n, seed, client),
        ]
    merged = xr.merge([result, *more], compat="override", join="exact")
    return merged.assign_attrs(more[0].attrs | more[1].attrs | result.attrs)


def _reporter(path: str | None, level: float = 0.05) -> Callable[[xr.Dataset], None]:
    """Check a report's path now, and return what writes it later."""
    if path is None:
        return lambda results: None
    from .report import check_report_path, write_report

    check_report_path(path)

    def write(results: xr.Dataset) -> None:
        write_report(results, path, level)
        _tell(f"Wrote the report {path}")

    return write


def _command(arguments: Namespace) -> str:
    """Return the command that gives the same numbers again."""
    words = [
        "epldist",
        "check",
        f"./{arguments.file}"
        if arguments.file[1:] and arguments.file[0] == "-"
        else arguments.file,
    ]
    for name in (*_READING, "tests", "resamples", "refit", "uncertainty", "seed"):
        if (value := getattr(arguments, name)) is not None and (name, value) not in (
            ("incomplete", "error"),
            ("uncertainty", 0),
        ):
            words += (
                [f"--{name}={value}"] if str(value).startswith("-") else [f"--{name}", str(value)]
            )
    return shlex.join(words)


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def _print(result: xr.Dataset, arguments: Namespace) -> None:
    print(_json(analysis_json(result)) if arguments.json else describe_analysis(result).text())


def _tell(message: str) -> None:
    sys.stdout.flush()
    print(printable(message), file=sys.stderr)
