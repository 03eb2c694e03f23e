"""Running a study into its store, and regenerating any of its data sets."""

from __future__ import annotations

import itertools
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from .._errors import InputError, MismatchError, RunError, counted, listed, one_of, printable
from .._labelled.models import MODELS, Truth
from .._labelled.rankings import Rankings
from .._labelled.validation import whole_number
from .cluster import resolve_client
from .datasets import compute_job, dataset_seconds, failure, generate
from .grid import Grid
from .lease import FOLDER, Lease
from .location import Location, Url
from .plugins import resolve, source_digest
from .progress import Progress
from .provenance import Computers, versions
from .results import open_results
from .study_file import Study, StudySource, load_study
from .study_store import DATASETS_A_CHUNK, WORKING, StudyStore, is_working
from .tasks import Crash, Job, run_jobs
from .variables import FAILED

if TYPE_CHECKING:
    from distributed import Client

# A large study gets tasks long enough for one driver to feed hundreds of workers; a small one gets
# short tasks, so that it still spreads over a cluster.
_TASK_SECONDS = (0.2, 3.0)
# Raised by any change that makes a data set's stored values come out differently.
NUMERICS_VERSION = 1

RESUME = "finished data sets are stored, and the same command resumes the run"


class Outcome(NamedTuple):
    """What one run did."""

    n_total: int
    n_computed: int
    n_failed: int
    first_error: str

    @property
    def complaint(self) -> str:
        """A line about the failures."""
        return (
            f"{counted(self.n_failed, 'data set')} failed, first {self.first_error}. The store's "
            "'error' variable holds each message, and the next run retries them"
        )


def run_study(
    study: StudySource, store: Url, client: Client | None = None, *, progress: bool = True
) -> xr.Dataset:
    """Run a power or recovery study, computing only what its store lacks.

    Parameters
    ----------
    study : str, path or dict
        A TOML file, or a dict with the same keys, whose ``models``, ``tests`` and ``methods`` may
        also hold functions.
    store : str or path
        A folder or an fsspec URL. It is created, resumed or extended.
    client, progress
        As for `check`.

    Returns
    -------
    xarray.Dataset
        All that the store holds, as `open_results` gives it.

    Warns
    -----
    RuntimeWarning
        If data sets failed. They read as NaN, and the next run retries them.

    Raises
    ------
    InputError
        If the study is invalid or does not match the store, or the store is in use.
    RunError
        If the cluster or the storage failed. What was finished is kept.
    """
    outcome = fill_store(study, store, partial(resolve_client, client), progress)
    if outcome.n_failed:
        warnings.warn(outcome.complaint, RuntimeWarning, stacklevel=2)
    return open_results(store)


def fill_store(
    source: StudySource,
    url: Url,
    cluster: Callable[[], AbstractContextManager[Client | None]],
    progress: bool,
) -> Outcome:
    """Run a study without loading its results; `cluster` is entered only if there is work."""
    wanted, location = load_study(source), Location(url)
    _reconcile(wanted, location)  # refuse before writing anything, the lease included
    try:
        with Lease(location) as lease:
            study, grid, attrs = _reconcile(wanted, location)
            store = StudyStore(location, lease, grid, versions() | attrs)
            try:
                outcome = _fill(study, store, _Runs(attrs, study), cluster, progress)
            except BaseException:
                with suppress(RunError):
                    store.flush()
                raise
            store.flush()
            return outcome
    except MismatchError:
        raise
    except RunError as error:
        raise RunError(f"{error}; {RESUME}") from error


def _reconcile(study: Study, location: Location) -> tuple[Study, Grid, dict[str, Any]]:
    """Return the study in the store's terms, a grid that holds both, and its attributes."""
    if location.is_zip:
        raise InputError(f"{location.name}: a zip file cannot be filled bit by bit; give a folder")
    with location.access("read"):
        attrs = location.attributes()
        if attrs is None:
            if set(location.entries()) - {FOLDER, WORKING}:
                raise InputError(
                    f"{location.name} holds something other than a study; choose another store"
                )
            return study, study.grid, {"numerics_version": NUMERICS_VERSION, "runs": "[]"}
        if not is_working(location):
            raise InputError(
                f"{location.name} holds saved results, which a run cannot add to; "
                "choose another store"
            )
        stored = Grid.from_json(attrs["study"])
    if attrs["numerics_version"] != NUMERICS_VERSION:
        raise InputError(
            f"{location.name} was begun by epldist {attrs['epldist_version']}, "
            "whose numerics_version "
            "differs; finish it with that release, or use a new store"
        )
    asked = study.grid if study.seeded else replace(study.grid, seed=stored.seed)
    grid = stored.extended_by(asked, location.name)
    return replace(study, grid=replace(asked, settings=grid.settings)), grid, attrs


class _Runs:
    """The record of the software, and the users' code, that computed a store's data sets."""

    def __init__(self, attrs: dict[str, Any], study: Study) -> None:
        self._runs, self._computers = json.loads(attrs["runs"]), Computers()
        self._last = self._runs[-1:]
        self._code = {
            f"{role}.{name}": source_digest(function)
            for role, choices in study.functions.items()
            for name, function in choices.items()
            if function is not None
        }
        known = {name: digest for run in self._runs for name, digest in run["functions"].items()}
        self._warn([name for name, code in self._code.items() if known.get(name, code) != code])

    def note(self, theirs: dict[str, str] | None) -> dict[str, Any]:
        """Return the attributes that change now that a process with these versions has computed."""
        if not self._computers.add(theirs):
            return {}
        found = self._computers.seen[-1]
        self._warn(
            ["numpy" for run in self._last if run["numpy_version"] != found["numpy_version"]]
        )
        first = {} if self._runs else found
        if (this := found | {"functions": self._code}) not in self._runs[-1:]:
            self._runs.append(this)
        return first | {"runs": json.dumps(self._runs)}

    @staticmethod
    def _warn(changed: list[str]) -> None:
        if changed:
            # Not refused: mending a function is how its failed data sets get finished.
            logging.getLogger("epldist").warning(
                "%s changed since the last run on this store, whose finished data sets are kept; "
                "if that changes their values, use a new store",
                listed(changed),
            )


def _jobs(study: Study, store: StudyStore, cost: float) -> Iterator[Job]:
    seconds = min(max(cost / 200, _TASK_SECONDS[0]), _TASK_SECONDS[1])
    # The largest cells go first, so that the run ends on short tasks.
    for cell in sorted(study.grid.cells(), key=lambda cell: -dataset_seconds(study, cell)):
        size = min(max(1, round(seconds / dataset_seconds(study, cell))), DATASETS_A_CHUNK)
        missing = store.missing(cell, study.grid.n_datasets)
        while numbers := list(itertools.islice(missing, size)):
            yield Job(cell, numbers)


def _fill(
    study: Study,
    store: StudyStore,
    runs: _Runs,
    cluster: Callable[[], AbstractContextManager[Client | None]],
    progress: bool,
) -> Outcome:
    grid = study.grid
    todo = {cell: sum(1 for _ in store.missing(cell, grid.n_datasets)) for cell in grid.cells()}
    n_todo, n_failed, first_error = sum(todo.values()), 0, ""
    if n_todo:
        cost = sum(n * dataset_seconds(study, cell) for cell, n in todo.items())
        with (
            cluster() as client,
            Progress(n_todo, "data sets", progress, cost) as bar,
            closing(
                run_jobs(
                    partial(compute_job, study), _jobs(study, store, cost), client, divisible=True
                )
            ) as results,
        ):
            for finished in results:
                for job, result, theirs in finished:
                    store.describe(runs.note(theirs))
                    records = [failure(result.message)] if isinstance(result, Crash) else result
                    for dataset, record in zip(job.numbers, records, strict=True):
                        store.add(job.cell, dataset, record)
                        if record["status"] == FAILED:
                            n_failed += 1
                            place = ", ".join(
                                f"{axis}={label}"
                                for axis, label in zip(grid.axes, job.cell, strict=True)
                            )
                            first_error = first_error or printable(
                                f"{place}, dataset={dataset}: {record['error']}"
                            )
                    bar.advance(len(records), len(records) * dataset_seconds(study, job.cell))
                store.flush_if_due()
            store.flush()
    return Outcome(len(todo) * grid.n_datasets, n_todo, n_failed, first_error)


def regenerate(
    results: xr.Dataset | Url,
    *,
    n_items: int,
    n_rankings: int,
    dataset: int,
    model: str | Callable[..., Rankings] = "epl",
) -> tuple[Rankings, Truth]:
    """Draw one data set of a study again, whether it finished, failed or has yet to run.

    Parameters
    ----------
    results : xarray.Dataset, str or path
        A study's results, or its store.
    n_items, n_rankings, dataset : int
        The data set's labels; data sets are numbered from 1.
    model : str or callable
        A built-in model's name, or your own function or its ``"module:function"``.

    Returns
    -------
    data : Rankings
    truth : dict
        The true parameters of a built-in model and, in a power study, the ``seed`` with which
        `check` repeats the stored p-values.
    """
    attrs = (results if isinstance(results, xr.Dataset) else open_results(results)).attrs
    if "study" not in attrs:
        raise InputError("these results are not a study's, so they have no data sets to regenerate")
    if attrs["numerics_version"] != NUMERICS_VERSION:
        raise InputError(
            f"this study's data sets can be drawn again only by epldist {attrs['epldist_version']}"
        )
    grid = Grid.from_json(attrs["study"])
    if isinstance(model, str) and model not in MODELS and model in grid.axes.get("model", []):
        raise InputError(
            f"'{model}' is a model of your own; pass the function, or its 'module:function'"
        )
    ((name, function),) = resolve("model", model, MODELS).items()
    cell = [one_of("model in this study", name, grid.axes.get("model", ["epl"]))]
    sizes = [
        int(
            one_of(
                f"{axis} in this study",
                str(whole_number(axis, value, 1)),
                map(str, grid.axes[axis]),
            )
        )
        for axis, value in (("n_items", n_items), ("n_rankings", n_rankings))
    ]
    number = whole_number("dataset", dataset, 1, grid.n_datasets)
    if grid.kind == "recovery":
        return generate(grid, tuple(sizes), number, None)[:2]
    data, truth, seed = generate(grid, (*cell, *sizes), number, function)
    return data, truth | {"seed": seed}
