"""Running a study into its store."""

from __future__ import annotations

import json
import logging
import time
import warnings
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from .._analyses.plugins import source_digest
from .._cluster.clients import Where
from .._cluster.jobs import Crash, Supply
from .._cluster.running import run_jobs
from .._errors import InputError, MismatchError, RunError, counted, listed, printable
from .._labelled.validation import whole_number
from .._progress import Progress
from .._provenance import Computers, versions
from .._storage.damage import FAILED
from .._storage.growing import DATASETS_A_CHUNK, WORKING, StudyStore, is_working
from .._storage.lease import FOLDER, Lease
from .._storage.location import Location, Url
from .grid import NUMERICS_VERSION, Grid, Study
from .kinds import layout
from .opening import open_results
from .study_file import StudySource, load_study
from .tasks import Shapes, compute_job, failure

if TYPE_CHECKING:
    from distributed import Client

_RETRY_SECONDS = 5
RESUME = "finished data sets are stored, and the same command resumes the run"
_REMEDY = "More --workers, or a --scheduler, shorten it. It can be stopped and resumed."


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
    study: StudySource,
    store: Url,
    client: Client | None = None,
    *,
    progress: bool = True,
    retries: int = 0,
) -> xr.Dataset:
    """Run a power, recovery or custom study, computing only what its store lacks.

    Parameters
    ----------
    study : str, path or dict
        A TOML file, or a dict with the same keys, whose ``models``, ``tests``, ``methods`` and
        ``trial`` may also hold functions.
    store : str or path
        A folder or an fsspec URL. It is created, resumed or extended.
    client, progress
        As for `check`.
    retries : int
        How often to resume after a lost cluster or failing storage.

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
    outcome = fill_store(study, store, client, progress, retries)
    if outcome.n_failed:
        warnings.warn(outcome.complaint, RuntimeWarning, stacklevel=2)
    return open_results(store)


def fill_store(
    source: StudySource, url: Url, client: Where, progress: bool, retries: int = 0
) -> Outcome:
    """Do what `run_study` does, without loading the results."""
    wanted, location = load_study(source), Location(url)
    for _ in range(whole_number("retries", retries, 0)):
        try:
            return _attempt(wanted, location, client, progress)
        except MismatchError:
            raise
        except RunError as error:
            logging.getLogger("epldist").warning("%s; trying again", error)
            time.sleep(_RETRY_SECONDS)
    return _attempt(wanted, location, client, progress)


def _attempt(wanted: Study, location: Location, client: Where, progress: bool) -> Outcome:
    _reconcile(wanted, location)  # refuse before writing anything, the lease included
    try:
        with Lease(location) as lease:
            study, grid, attrs = _reconcile(wanted, location)
            record = {
                "kind": grid.kind,
                "seed": grid.seed,
                "study": grid.to_json(),
                "format_version": grid.format_version,
            }
            writer = _Writer(
                StudyStore(location, lease, layout(grid), versions() | attrs | record), grid, study
            )
            try:
                outcome = _fill(study, writer, _Runs(attrs, study), client, progress)
            except BaseException:
                with suppress(RunError):
                    writer.write(last=True)
                raise
            writer.store.seal()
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
        if attrs is None and not set(location.entries()) - {FOLDER, WORKING}:
            return study, study.grid, {"numerics_version": NUMERICS_VERSION, "runs": "[]"}
        # Another run may have begun the store since the first look.
        if (attrs := attrs or location.attributes()) is None:
            raise InputError(
                f"{location.name} holds something other than a study; choose another store"
            )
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
    axes = {name: asked.axes[name] for name in grid.axes}
    asked = replace(asked, axes=axes, settings=grid.settings, outputs=grid.outputs)
    return replace(study, grid=asked), grid, attrs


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


class _Writer:
    """Passes records on to a store, whose `grid` may be the larger, and counts failures."""

    def __init__(self, store: StudyStore, grid: Grid, study: Study) -> None:
        self.store, self._grid, self.shapes = store, grid, Shapes(study.grid)
        self.n_failed, self.first_error = 0, ""

    def write(self, last: bool = False) -> None:
        if self.shapes.decide(last):
            self._grid = replace(self._grid, outputs=self.shapes.outputs)
            self.store = self.store.relaid(layout(self._grid), {"study": self._grid.to_json()})
        for cell, dataset, record in self.shapes.released(last):
            self.store.add(cell, dataset, record)
            if record["status"] == FAILED:
                self.n_failed += 1
                place = "".join(
                    f"{axis}={label}, " for axis, label in self._grid.labels(cell).items()
                )
                self.first_error = self.first_error or printable(
                    f"{place}dataset={dataset}: {record['error']}"
                )
        if last:
            self.store.flush()
        self.store.flush_if_due()


def _fill(study: Study, writer: _Writer, runs: _Runs, where: Where, progress: bool) -> Outcome:
    grid, missing = study.grid, partial(writer.store.missing, n_datasets=study.grid.n_datasets)
    work = {cell: (sum(1 for _ in missing(cell)), missing(cell)) for cell in grid.cells()}
    if n_todo := sum(n for n, _ in work.values()):
        supply = Supply(work, most=DATASETS_A_CHUNK)
        jobs = run_jobs(partial(compute_job, study), supply, where, long=True, divisible=True)
        with Progress(n_todo, "data sets", progress, _REMEDY) as bar, closing(jobs) as results:
            for finished in results:
                for job, result, _, theirs in finished:
                    writer.store.describe(runs.note(theirs))
                    records = [failure(result.message)] if isinstance(result, Crash) else result
                    for dataset, record in zip(job.numbers, records, strict=True):
                        writer.shapes.add(job.cell, dataset, record)
                    bar.advance(len(records), supply.share_done)
                writer.write()
            writer.write(last=True)
    return Outcome(len(work) * grid.n_datasets, n_todo, writer.n_failed, writer.first_error)
