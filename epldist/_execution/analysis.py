"""What every analysis of one data set shares: its fit, its blocks of replicates and its record."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._core.batch import Array, batch_size
from .._core.sampling import n_rows
from .._errors import RunError
from .._labelled.fitting import boundary_note, solve_and_label
from .._labelled.labels import label_array
from .._labelled.rankings import Rankings
from .cluster import resolve_client
from .progress import Progress
from .provenance import Computers, versions
from .tasks import Crash, Job, run_jobs
from .tuning import tuned
from .variables import FORMAT_VERSION, analysis_dataset

if TYPE_CHECKING:
    from distributed import Client

# Tasks start long, which saves on scheduling, and shrink, so that the workers end together.
_TASK_SECONDS = (0.2, 1.5)


class Analysis:
    """One data set and its fit."""

    def __init__(self, data: Rankings, rho: ArrayLike | None = None) -> None:
        self.data = data
        self._computers = Computers()
        with tuned():
            self.batch, self.solution, self.fit = solve_and_label(data, rho, stacklevel=4)

    def replicate(
        self,
        kernel: Callable[[range], Array],
        n_resamples: int,
        seconds_each: float,
        client: Client | None,
        progress: bool,
        unit: str = "replicates",
    ) -> Array:
        """Compute numbered replicates in blocks on Dask, and return them in order."""
        whole = batch_size(self.data.n_items, n_rows(self.data.n_items, self.data.n_rankings))
        jobs = _jobs(n_resamples, seconds_each, whole)
        blocks = {}
        with (
            resolve_client(client) as client,
            Progress(n_resamples, unit, progress) as bar,
            closing(run_jobs(partial(_block, kernel), jobs, client)) as results,
        ):
            for finished in results:
                for job, block, theirs in finished:
                    self._computers.add(theirs)
                    if isinstance(block, Crash):
                        raise RunError(f"a block of {unit} failed with {block.message}")
                    blocks[job.numbers[0]] = block
                    bar.advance(len(block))
        return np.concatenate([blocks[first] for first in sorted(blocks)])

    def dataset(
        self, kind: str, values: Mapping[str, Any], settings: Mapping[str, Any], **labels: Any
    ) -> xr.Dataset:
        """Return `values` beside the fit, with the settings, the reading and the versions."""
        data, fit = self.data, self.fit
        names = ("rho", "support", "support_se", "loglik", "aic", "bic", "boundary", "exhaustive")
        fitted = {name: getattr(fit, name) for name in names}
        fitted["mean_rank"] = (
            np.arange(1, data.n_items + 1) @ self.batch.counts[0] / data.n_rankings
        )
        if fit.runners_up:
            fitted["runner_up_rho"], fitted["runner_up_loglik"] = zip(*fit.runners_up, strict=True)
        attrs = {
            "kind": kind,
            "format_version": FORMAT_VERSION,
            **settings,
            "n_rankings": data.n_rankings,
            "n_dropped": data.n_dropped,
            "reading": "\n".join(data.notes),
            "boundary_note": boundary_note(data, self.solution),
            **versions(),
        }
        if any(found != versions() for found in self._computers.seen):
            attrs["workers"] = json.dumps(sorted(self._computers.seen, key=str))
        items = label_array(data.items)
        return analysis_dataset(
            {**values, **fitted}, {"item": items, "other_item": items, **labels}, attrs
        )


def _jobs(n_resamples: int, seconds_each: float, whole: int) -> Iterator[Job]:
    """Cut the replicates into blocks, of whole batches where a task has time for one."""
    first = 0
    while left := n_resamples - first:
        seconds = np.clip(left * seconds_each / 16, *_TASK_SECONDS)
        step = max(1, int(seconds / seconds_each))
        step = min(step - step % whole if step > whole else step, left)
        yield Job((), range(first, first + step))
        first += step


def _block(kernel: Callable[[range], Array], job: Job) -> Array:
    return kernel(range(job.numbers[0], job.numbers[-1] + 1))
