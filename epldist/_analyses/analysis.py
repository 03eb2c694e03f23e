"""What every analysis of one data set shares: its fit, its blocks of replicates and its record."""

import json
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._cluster.clients import Where
from .._cluster.running import run_blocks
from .._cluster.tuning import tuned
from .._core.checks.replicates import Replicates
from .._core.fitting.estimate import FittedModels, estimate
from .._core.fitting.mle import MLE
from .._core.likelihood.model import Likelihood
from .._core.orders.search import solve, start_at_order
from .._core.rows.indexing import CELLS
from .._data.labels import Label, label_array
from .._data.rankings import Rankings, require_rankings
from .._data.validation import Order
from .._errors import InputError, ModelNotAllowedError
from .._models.specification import Specification
from .._progress import Progress
from .._provenance import Computers, versions
from .._results.base_fit import BaseFit
from .._results.building import build_fit
from .._results.fit import Fit, as_dataset
from .._results.remarks import search_note
from .._results.variables import ANALYSIS, MIXTURE, analysis_dataset, require
from .factors import check_factors, fit_factors

# Computes the numbered units of a kernel, given their number and name.
Run: TypeAlias = Callable[[Callable[[range], Any], int, str], list[Any]]
# Searches and users' statistics take one sample at a time, so their batches, and tasks, are short.
SLOW_BATCH = 4
_UNCERTAINTY = "A smaller --uncertainty (n_resamples) or more --workers shorten it."
_REMEDIES = {
    "replicates": "Fewer --resamples (n_resamples) or more --workers shorten it.",
    "resamples of the fit": _UNCERTAINTY,
    "likelihood-ratio replicates": _UNCERTAINTY,
    "families of models": "Fewer --groups or --folds, or more --workers, shorten it.",
    "chains": "Fewer --draws (n_draws) or more --workers shorten it.",
}


def in_this_task(kernel: Callable[[range], Any], n: int, unit: str) -> list[Any]:
    """Compute all units here and now."""
    return list(kernel(range(n)))


class Analysis:
    """One data set, its fit, and where to compute."""

    fit: BaseFit
    mle: MLE

    def __init__(
        self,
        data: Rankings,
        client: Where,
        progress: bool,
        rho: Order | None = None,
        dampening: str | None = None,
        base: Label | None = None,
        factors: int = 0,
    ) -> None:
        self.n_factors = check_factors(factors)
        self.data, self._client, self.progress = require_rankings(data), client, progress
        self.spec = Specification(data, base)
        self._computers = Computers()
        self.held = rho is not None
        self.rows, (self.layout, self.given) = self.spec.rows, self.spec.model(rho, dampening)

    def fit_one(self, stacklevel: int = 4) -> tuple[MLE, Fit]:
        """Fit one group and, if a search finds an order other than the forward one, its rival."""
        with tuned(), Progress(None, "fitting", self.progress):
            if self.n_factors:
                model = self.layout, self.given, self.n_factors
                self.mle, fit = fit_factors(self.spec, *model, stacklevel)
                self.fit = fit
                return self.mle, fit
            mle, found = solve(self.rows, self.layout, self.given)
            forward = (np.diff(mle.model.orders.astype(int)) == 1).all()
            rival = self._rival() if found and not forward else None
            limit = "" if self.held else search_note(self.rows, self.given is not None)
            fit = build_fit(self.spec, mle, found, rival, limit, stacklevel)
        self.mle, self.fit = mle, fit
        return mle, fit

    def _rival(self) -> FittedModels | None:
        try:
            layout, rho = self.spec.model(
                "forward", self.layout.curve.kind if self.layout.curve else "steady"
            )
        except ModelNotAllowedError:  # the rows do not allow dampening
            return None
        start = start_at_order(self.rows, layout, np.asarray(rho))
        return estimate(Likelihood(self.rows, start), 1e-7)

    def run(
        self,
        kernel: Callable[[range], Any],
        n: int,
        unit: str,
        bar: Progress | None = None,
        long: bool = False,
    ) -> list[Any]:
        """Compute numbered units of work on Dask, and join the kernel's lists in order."""
        whole = kernel.batch_size if isinstance(kernel, Replicates) else 1
        # Threads only fight over Python's lock, unless they spend their time in long numpy calls.
        threads = self.rows.is_complete and (whole > SLOW_BATCH or self.rows.work > CELLS)
        own = Progress(n, unit, self.progress, _REMEDIES.get(unit, ""))
        with own if bar is None else nullcontext(bar) as shown:
            blocks = run_blocks(
                kernel, n, self._client, shown, self._computers, whole, long, threads
            )
        return [part for block in blocks for part in block]

    def stamped(self, attrs: dict[Any, Any]) -> dict[str, Any]:
        """Add whether the data hide anything, and the versions of workers that had others."""
        if not self.data.is_complete:
            attrs["incomplete"] = 1
        if any(found != versions() for found in self._computers.seen):
            attrs["workers"] = json.dumps(sorted(self._computers.seen, key=str))
        return attrs

    def dataset(
        self, kind: str, values: Mapping[str, Any], settings: Mapping[str, Any], **labels: Any
    ) -> xr.Dataset:
        """Return `values` beside the fit, with the settings, the reading and the versions."""
        fit = self.fit.to_dataset()
        attrs = self.stamped(fit.attrs | {"kind": kind, **settings})
        items = label_array(self.data.items)
        labels |= {str(dim): fit[dim].values for dim in fit.coords}
        labels |= {"coefficient": self.spec.names, "item": items, "other_item": items}
        found = analysis_dataset(values, labels, attrs, MIXTURE if "weights" in fit else ANALYSIS)
        return found.assign(fit.data_vars)


def merge_results(*results: BaseFit | xr.Dataset) -> xr.Dataset:
    """Join analyses of one data set, to be saved or reported as one.

    Parameters
    ----------
    *results : Fit, MixtureFit or xarray.Dataset
        From `fit`, `check`, `bootstrap_fit` and `likelihood_ratio_test`. Where their settings
        differ, the first one's are recorded. A table of `compare` may come before those of its
        leader, whose ``loglik`` is then ``leader_loglik``.

    Returns
    -------
    xarray.Dataset
    """
    parts = [as_dataset(result) for result in results] or [None]
    if len(parts) > 1 and "criterion" in getattr(parts[0], "data_vars", ()):
        table, leader = parts[0], merge_results(*parts[1:]).rename(loglik="leader_loglik")
        if abs(table.loglik[0] - leader.leader_loglik) > 1e-3:
            raise InputError("these results are not of the comparison's leader; merge only those")
        return leader.assign(table.data_vars).assign_attrs(table.attrs)
    for part in parts:
        if not require(part, "support", "fit, check or a bootstrap").equals(parts[0].support):
            raise InputError("these results come from different data or fits; merge those of one")
    merged = xr.merge(parts, compat="override", join="exact")
    return merged.assign_attrs({k: v for part in parts[::-1] for k, v in part.attrs.items()})
