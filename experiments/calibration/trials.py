"""Repeating a trial on a cluster."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any
from unittest import mock

import dask
import numpy as np
from distributed import Client

import epldist
from epldist._cluster import running
from epldist._cluster.tuning import tuned


def repeat(client: Client, trial: Callable[[int], Any], n: int) -> np.ndarray:
    """Run a trial for the seeds 0 to n - 1, each on one thread."""

    def quietly(seed: int) -> Any:
        with tuned(), warnings.catch_warnings(action="ignore", category=epldist.BoundaryWarning):
            return trial(seed)

    return np.array(client.gather(client.map(quietly, range(n), pure=False)))


def alone(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call a bootstrap inside a worker, without sending its tasks back to the cluster."""
    with (
        dask.config.set(scheduler="sync"),
        mock.patch.object(running, "resolve_client", return_value=nullcontext()),
    ):
        return function(*arguments, progress=False, **options)


def share(flags: np.ndarray) -> str:
    """Format a rate with its standard error."""
    rate = flags.mean()
    return f"{rate:.3f} ({np.sqrt(rate * (1 - rate) / len(flags)):.3f})"


def levels(label: str, client: Client, trial: Callable[[int], Any], n: int) -> None:
    """Print how often each test rejects at 5%, for a trial that returns a check."""

    def pvalues(seed: int) -> dict[str, float]:
        result = trial(seed)
        return result.pvalue.to_series().to_dict() | {"combined": float(result.combined_pvalue)}

    found = repeat(client, pvalues, n)
    rates = (f"{name} {np.mean([row[name] <= 0.05 for row in found]):.3f}" for name in found[0])
    print(f"{label}, {n} data sets:", ", ".join(rates), flush=True)
