"""Maximum-likelihood fitting."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.orders.search import OrderSearch
from .._core.rows.indexing import Array
from .._data.labels import Label, label_array
from .._errors import BoundaryWarning, ConvergenceWarning, counted, listed
from .._models.expected_ranks import expected_ranks
from .._models.model import EPL
from .._models.specification import Specification
from .._provenance import versions
from .._text.display import Cells, number
from .._text.words import DECISIVE, order_in_words, rival_in_words, support_in_words
from .criteria import criterion
from .base_fit import BaseFit, Described, described_fit
from .remarks import NOT_CONVERGED, boundary_note, extremes_note, guess_record, mean_ranks
from .variables import FORMAT_VERSION


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(BaseFit):
    """The result of `fit`.

    Attributes
    ----------
    items : tuple of int or str
        The labels that `support` and `support_se` follow.
    n_rankings : int
    rho : ndarray
        The position filled at each stage, from 1. For subsets of m items it has m stages.
    support, support_se : ndarray
        The weight of each item, and its standard error given the order.
    loglik : float
        The log-likelihood at `rho` and `support`, with no penalty in it.
    boundary : bool
        Whether the likelihood has no finite maximum, so that a weak prior was used.
    converged : bool
        Whether the fit ended at a maximum. If not, a standard error may be NaN.
    exhaustive : bool
        Whether every order was tried. False where `rho` was given.
    runners_up : tuple of (tuple of int, float)
        The next best orders that the search met, with their log-likelihoods. Empty where `rho`
        was given.
    forward_loglik, backward_loglik : float or None
        The maximised log-likelihoods of the two plain orders. None where `rho` was given.
    dampened_forward_loglik : float or None
        That of the forward order with dampening, the plainest rival of any other order. None where
        no such order was found by a search, or the rows do not allow dampening.
    dampening : {None, "steady", "free"}
    sharpness, sharpness_se : ndarray
        The power that each stage but the last raises the support to, and its standard error. The
        largest is 1, as all are with no dampening. Stages that no row shows repeat the last seen.
    """

    items: tuple[Label, ...]
    n_rankings: int
    rho: Array
    support: Array
    support_se: Array
    loglik: float
    boundary: bool
    exhaustive: bool
    runners_up: tuple[tuple[tuple[int, ...], float], ...]
    forward_loglik: float | None = None
    backward_loglik: float | None = None
    dampened_forward_loglik: float | None = None
    dampening: str | None = None
    converged: bool = True
    _described: Described | None = None
    # What a stored result says of the data. Fits pickled by release 1 have none.
    _record: dict[str, Any] | None = None

    @property
    def model(self) -> EPL:
        """The fitted distribution."""
        return self._groups()[0]

    def _groups(self) -> list[EPL]:
        return self._distributions(self.rho[None], self.support[None], self.items)

    @property
    def sharpness(self) -> Array:
        """The power that each stage but the last raises the support to."""
        return np.array(self._values.get("sharpness", np.ones(len(self.rho) - 1)))

    @property
    def sharpness_se(self) -> Array:
        """Its standard error, which is NaN where it has run down to 0."""
        return np.array(self._values.get("sharpness_se", np.zeros(len(self.rho) - 1)))

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts all parameters but the discrete order."""
        return self._values.get("aic", 2 * (len(self.items) - 1) - 2 * self.loglik)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which counts all parameters but the discrete order."""
        plain = math.log(self.n_rankings) * (len(self.items) - 1) - 2 * self.loglik
        return self._values.get("bic", plain)

    def to_dataset(self) -> xr.Dataset:
        """Return the fit as the labelled variables that every analysis of the data also holds.

        Returns
        -------
        xarray.Dataset
        """
        names: tuple[str, ...] = (
            "rho",
            "support",
            "support_se",
            "loglik",
            "aic",
            "bic",
            "boundary",
            "exhaustive",
        )
        names += ("forward_loglik", "backward_loglik", "dampened_forward_loglik", "converged")
        values = {name: value for name in names if (value := getattr(self, name)) is not None}
        record = {"n_dropped": 0, "reading": "", "boundary_note": ""} | (self._record or {})
        values["mean_rank"] = record.pop("mean_rank", np.full(len(self.items), np.nan))
        if self.runners_up:
            values["runner_up_rho"], values["runner_up_loglik"] = zip(*self.runners_up, strict=True)
        attrs = {"kind": "fit", "format_version": FORMAT_VERSION, "n_rankings": self.n_rankings}
        labels = {"item": label_array(self.items)}
        return self._dataset(values, labels, attrs | record | versions())

    def _table(self) -> tuple[str, list[str], Cells]:
        rho, plain, record = self.rho.tolist(), "", self._record or {}
        if self.forward_loglik is not None:
            plain = f"; forward {self.forward_loglik:.2f}, backward {self.backward_loglik:.2f}"
        caption = (
            f"EPL fit to {counted(self.n_rankings, 'ranking')}: log-likelihood {self.loglik:.2f}"
            f"{' (no finite maximum)' if self.boundary else ''}{plain}\n"
        )
        order, rival = f"Reference order {listed(rho, len(rho))}. {order_in_words(rho)}", []
        if self.dampened_forward_loglik is not None:
            lead = self._values["dampened_forward_lead"]
            rival = [rival_in_words(lead, self.dampened_forward_loglik)]
        lines = [*rival, order] if rival and lead >= DECISIVE else [order, *rival]
        if self.dampening:
            lines.append(
                f"Sharpness by stage ({self.dampening}): {listed(self.sharpness.round(2), 100)}."
            )
        caption += "\n".join([*lines, support_in_words(rho)])
        caption += f"\n{record['search_note']}" if "search_note" in record else ""
        caption += "" if self.converged else f"\nWarning: {NOT_CONVERGED}."
        doubts = filter(None, [*self._cautions, record.get("reading_guess")])
        caption += "".join(f"\nWarning: {doubt}" for doubt in doubts)
        if "formula" in (attrs := self._described.attrs if self._described else {}):
            return (
                f"{caption}\nCoefficients against {listed([attrs['base']])}:",
                *self._coefficient_cells(),
            )
        model = self.model
        name, ranks = (
            "expected rank",
            expected_ranks(model._rho, np.log([self.support]), model._sharpness)[0],
        )
        if len(rho) < len(self.items) or np.isnan(ranks).any():
            name, ranks = "mean rank", record["mean_rank"]
        rows = [
            [
                self.items[i],
                f"{self.support[i]:#.3g}",
                number(self.support_se[i], "#.2g"),
                number(ranks[i], ".2f", "unseen"),
            ]
            for i in np.argsort(-self.support, kind="stable")
        ]
        return caption, ["item", "support", "s.e.", name], rows


def as_dataset(results: Any) -> Any:
    """Return a fit as its Dataset, and anything else as it is."""
    return results.to_dataset() if isinstance(results, BaseFit) else results


def label_fit(
    spec: Specification,
    mle: MLE,
    found: OrderSearch | None,
    rival: Model | None,
    limit: str,
    stacklevel: int,
) -> Fit:
    """Label the core's fit, with any note on the search's `limit`."""
    data, batch, layout = spec.data, mle.rows, mle.model.layout
    described, covariance = described_fit(spec, mle, searched=found is not None)
    if rival is not None:
        described.values["dampened_forward_lead"] = criterion(batch, mle.model, True) - criterion(
            batch, rival, False
        )
    note, extremes = boundary_note(spec, mle), extremes_note(data.items, batch)
    if note:
        note = f"{note}. {extremes}" if extremes else note
        warnings.warn(note, BoundaryWarning, stacklevel=stacklevel)
    if not mle.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=stacklevel)
    if "cautions" in described.attrs:
        warnings.warn(described.attrs["cautions"].replace("\n", " "), stacklevel=stacklevel)
    others = zip(found.best.orders[1:, 0] + 1, found.best.loglik[1:], strict=True) if found else []
    plain = found.forward_backward_loglik.tolist() if found else [None, None]
    reading = [*data.notes, f"{extremes}."] if extremes and not note else data.notes
    return Fit(
        items=data.items,
        n_rankings=data.n_rankings,
        rho=mle.model.orders[0, 0].astype(int) + 1,
        support=mle.model.support[0, 0],
        support_se=mle.support_se(covariance),
        loglik=mle.loglik,
        boundary=bool(note),
        exhaustive=found is not None and found.exhaustive,
        runners_up=tuple((tuple(order.tolist()), float(value)) for order, value in others),
        forward_loglik=plain[0],
        backward_loglik=plain[1],
        converged=mle.converged,
        dampened_forward_loglik=None if rival is None else float(rival.loglik[0]),
        dampening=layout.curve.kind if layout.curve else None,
        _described=described,
        _record={
            "mean_rank": mean_ranks(batch),
            "n_dropped": data.n_dropped,
            "reading": "\n".join(reading),
            **guess_record(data),
            "boundary_note": note,
            **({"search_note": limit} if limit else {}),
        },
    )
