"""Running a study into its store."""

from __future__ import annotations

import itertools
import logging
import time
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from .._cluster.clients import Where
from .._cluster.jobs import Crash, Job, Supply
from .._cluster.messages import listening
from .._cluster.running import run_jobs
from .._core.rows.indexing import Array
from .._data.validation import whole_number
from .._errors import InputError, MismatchError, RunError, counted
from .._progress import Progress
from .._provenance import versions
from .._storage.damage import DONE, FAILED, damaged
from .._storage.growing import WORKING, Cell, StudyStore, is_working, study_attributes
from .._storage.integrity import DATASETS_A_CHUNK
from .._storage.lease import FOLDER, Lease
from .._storage.location import Location, Url
from .._storage.snapshot import OWN
from .common import Record
from .faults import failure
from .grid import NUMERICS_VERSION, Grid, Study
from .kinds import layout
from .opening import open_results
from .overdue import Overdue
from .pilot import Pilot
from .runs import Runs
from .study_file import StudySource, load_study
from .tasks import Unit, compute_job, methods_of, units_of
from .writer import Writer

if TYPE_CHECKING:
    from distributed import Client

# The pause before each retry, of which the last repeats.
_RETRY_SECONDS = (5, 20, 80, 300)
RESUME = "finished data sets are stored, and the same command resumes the run"
_REMEDY = "More --workers, or a --scheduler, shorten it. It can be stopped and resumed."


class Outcome(NamedTuple):
    """What one run did. It counts data sets or, with methods, the fits of one to a data set."""

    n_total: int
    n_stored: int
    n_computed: int
    n_failed: int
    first_error: str
    noun: str
    stopped_early: bool

    @property
    def complaint(self) -> str:
        """A line about the failures."""
        failed = f"{counted(self.n_failed, self.noun)} failed, first {self.first_error}"
        if self.stopped_early:
            return f"{failed}. All failed alike, so the run stopped; mend that, and run it again"
        return (
            f"{failed}. The store's 'error' variable holds each message, and the next run retries "
            "them"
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
        A TOML file, or a dict with the same keys, whose ``models``, ``tests``, ``methods``,
        ``generate`` and ``trial`` may also hold functions.
    store : str or path
        A folder or an fsspec URL. It is created, resumed or extended.
    client, progress
        As for `check`.
    retries : int
        How often to resume after a lost cluster or failing storage. The pauses grow from 5 s to
        5 minutes.

    Returns
    -------
    xarray.Dataset
        All that the store holds, as `open_results` gives it.

    Warns
    -----
    RuntimeWarning
        If data sets failed. They read as NaN, and the next run retries them. If the first ones
        all fail alike, the run stops there.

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
    for retry in range(whole_number("retries", retries, 0)):
        try:
            return _attempt(wanted, location, client, progress)
        except MismatchError:
            raise
        except RunError as error:
            pause = _RETRY_SECONDS[min(retry, len(_RETRY_SECONDS) - 1)]
            logging.getLogger("epldist").warning("%s; trying again in %d s", error, pause)
            time.sleep(pause)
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
            store = StudyStore(location, lease, layout(grid), versions() | attrs | record)
            writer = Writer(store, grid)
            try:
                outcome = _fill(study, writer, Runs(attrs, study), client, progress)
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
        attrs = study_attributes(location)
        if attrs is None and not set(location.entries()) - {FOLDER, WORKING}:
            return study, study.grid, {"numerics_version": NUMERICS_VERSION, "runs": "[]"}
        # Another run may have begun the store since the first look.
        if (attrs := attrs or study_attributes(location)) is None:
            if is_working(location):
                raise damaged(location, "zarr.json", "copy it again, or use a new store")
            raise InputError(
                f"{location.name} holds something other than a study; choose another store"
            )
        if not is_working(location):
            if "study" in attrs and OWN not in attrs:
                raise InputError(
                    f"{location.name} is a copy of results, which a run cannot add to, or has lost "
                    f"the file '{WORKING}/zarr.json'; choose another store, or copy that again"
                )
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


def _fill(study: Study, writer: Writer, runs: Runs, where: Where, progress: bool) -> Outcome:
    grid = study.grid
    cells = [cell for cell in grid.cells() if not grid.skips(cell)]
    work, n_failed_before, writer.proven = _missing(grid, cells, writer.store)
    supply = Supply({}, most=DATASETS_A_CHUNK)
    n_todo = sum(map(len, work.values()))
    n_missing = sum(len(n) * (len(cell[-1]) if grid.methods else 1) for cell, n in work.items())
    pilot = Pilot(grid, work, supply, n_failed_before)
    has_own_code = any(any(choices.values()) for choices in study.functions.values())
    pilot.begin(needed=has_own_code and not writer.proven.issuperset(grid.methods or [""]))
    if n_todo:
        _compute(
            study,
            supply,
            pilot,
            writer,
            runs,
            where,
            Progress(n_todo, "data sets", progress, _REMEDY),
        )
    n_total = len(cells) * grid.n_datasets
    return Outcome(
        n_total,
        n_total - n_missing,
        writer.n_records,
        writer.n_failed,
        writer.first_error,
        "fit" if grid.methods else "data set",
        pilot.gave_up,
    )


def _compute(
    study: Study,
    supply: Supply,
    pilot: Pilot,
    writer: Writer,
    runs: Runs,
    where: Where,
    bar: Progress,
) -> None:
    """Run the supply's jobs, and write their records as the pilot lets them through."""
    grid = study.grid
    axes = grid.further_axes if grid.methods else list(grid.axes)
    n_parts = Counter[Unit]()
    with bar, listening(Overdue(axes, supply.seconds_each)) as topic:
        work = partial(compute_job, study, topic=topic)
        jobs = run_jobs(
            work, supply, where, long=True, parts=partial(methods_of, grid), topic=topic
        )
        try:
            for finished in jobs:
                for job, result, _, theirs in finished:
                    writer.store.describe(runs.note(theirs))
                    for unit, record in _records(study, job, result):
                        for judged in pilot.judged(unit, record):
                            writer.add(*judged)
                    if job.part is not None:
                        # A data set whose methods run apart counts once, with the last of them.
                        n_parts[whole := (job.cell, job.numbers[0])] += 1
                        if n_parts[whole] < len(methods_of(grid, job.cell)):
                            continue
                    bar.advance(len(job.numbers), supply.share_done if pilot.is_over else None)
                writer.write()
        finally:
            jobs.close()
            # After an interruption, only results that would fix the shapes are not kept.
            for unit, record in pilot.leftovers():
                if grid.outputs or "results" not in record:
                    writer.add(unit, record)
        writer.write(last=True)


def _missing(
    grid: Grid, cells: list[Cell], store: StudyStore
) -> tuple[dict[Cell, Array], int, set[str]]:
    """Return each job's cell with its data sets, how many failed before, and what has succeeded.

    The last are methods, or "" where there are none. With methods, the data sets of a cell are
    grouped by those that they lack.
    """
    statuses = {cell: store.status(cell, grid.n_datasets) for cell in cells}
    by_cell = defaultdict[Cell, list[Cell]](list)
    proven = set[str]()
    for cell, status in statuses.items():
        by_cell[cell[:-1] if grid.methods else cell].append(cell)
        if (status == DONE).any():
            proven.add(cell[-1] if grid.methods else "")
    work, n_failed = {}, 0
    for shared, own in by_cell.items():
        table = np.array([statuses[cell] for cell in own])
        n_failed += int((table == FAILED).any(axis=0).sum())
        numbers = np.flatnonzero((table != DONE).any(axis=0))
        if not grid.methods:
            work[shared] = numbers + 1
            continue
        patterns, kind = np.unique(table[:, numbers].T != DONE, axis=0, return_inverse=True)
        for n, lacking in enumerate(patterns):
            names = tuple(cell[-1] for cell in itertools.compress(own, lacking))
            work[*shared, names] = numbers[kind.ravel() == n] + 1
    return {cell: n for cell, n in work.items() if len(n)}, n_failed, proven


def _records(study: Study, job: Job, result: list[Record] | Crash) -> list[tuple[Unit, Record]]:
    units = list(units_of(study.grid, job))
    if not isinstance(result, Crash):
        return list(zip(units, result, strict=True))
    message = result.message
    if study.timeout is not None:  # a worker that is ended for that cannot say so
        message += (
            f", or run beyond its timeout of {study.timeout:g} s in compiled code, which ends the "
            "worker"
        )
    return [(unit, failure(message)) for unit in units]
