"""The fit of one group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.rows.indexing import Array
from .._data.labels import label_array
from .._errors import InputError, counted, listed
from .._models.continuum import over_nodes
from .._models.mixture_model import Mixture
from .._models.model import EPL
from .._provenance import versions
from .._text.display import Cells, number
from .._text.words import DECISIVE, order_in_words, rival_in_words, support_in_words
from .base_fit import BaseFit
from .best_first import fitted_ranks, item_ranks
from .rankers import by_row_read
from .remarks import NOT_CONVERGED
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
        The weight of each item, and its standard error given the order. With factors they are
        those of a ranker whose scores are 0.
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
        The maximised log-likelihoods of the forward and backward orders. None where `rho` was
        given.
    dampened_forward_loglik : float or None
        That of the forward order with dampening, the plainest rival of any other order. None where
        no such order was found by a search, or the rows do not allow dampening.
    dampening : {None, "steady", "free"}
    sharpness, sharpness_se : ndarray
        The power that each stage but the last raises the support to, and its standard error. The
        largest is 1, as all are with no dampening. Stages that no row shows repeat the last seen.
    """

    exhaustive: bool
    runners_up: tuple[tuple[tuple[int, ...], float], ...]
    forward_loglik: float | None = None
    backward_loglik: float | None = None
    dampened_forward_loglik: float | None = None
    # What a stored result says of the data. Fits pickled by release 1 have none.
    _record: dict[str, Any] | None = None

    @property
    def model(self) -> EPL | Mixture:
        """The fitted distribution: with factors, a `Mixture` over the nodes of the quadrature."""
        if (factors := self._factors) is None:
            return self._groups()[0]
        nodes, shares = over_nodes(self._groups()[0], factors.loadings, factors.mixing.quadrature)
        return Mixture(shares, nodes)

    @property
    def loadings(self) -> pd.DataFrame:
        """What one standard deviation of each factor adds to each item's log-support.

        They are by item and factor, centred over the items, and on their principal axes with the
        widest first. A factor's sign is arbitrary. With no factors there are no columns. An item
        whose loadings the data leave in doubt has no say in the centre or the axes.
        """
        values = self._values.get("loading", np.zeros((len(self.items), 0)))
        factors = pd.RangeIndex(1, values.shape[1] + 1, name="factor")
        items = pd.Index(label_array(self.items), name="item")
        return pd.DataFrame(values, items, factors, copy=True)

    def scores(self) -> pd.DataFrame:
        """Place the rankers on the factors, with one row for each row that was read.

        A score is the mean of the ranker's place on the factor, given that ranker's rankings, in
        standard deviations of all rankers. So scores that rest on little are drawn towards 0.

        Returns
        -------
        pandas.DataFrame
            ``line``, any ID, ``count`` where rows stand for several rankers, the scores
            ``factor_1`` and so on, and their posterior standard deviations, ``se_1`` and so on.
        """
        if self._factors is None or self._data is None:
            raise InputError("this fit has no factors, and so no scores; fit with factors=1")
        columns = {
            f"{name}_{d}": column
            for name, table in (("factor", self._factors.scores), ("se", self._factors.score_se))
            for d, column in enumerate(table.T, 1)
        }
        return by_row_read(self._data, columns)

    @property
    def mean_rank(self) -> Array:
        """Each item's observed mean rank, in the rankings that hold it."""
        return np.array((self._record or {}).get("mean_rank", np.full(len(self.items), np.nan)))

    @property
    def notes(self) -> tuple[str, ...]:
        """Why no finite maximum exists, if none does, and what the data keep from the search."""
        record = self._record or {}
        return tuple(filter(None, (record.get("boundary_note"), record.get("search_note"))))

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
        values["mean_rank"] = self.mean_rank
        record.pop("mean_rank", None)
        if self.runners_up:
            values["runner_up_rho"], values["runner_up_loglik"] = zip(*self.runners_up, strict=True)
        attrs = {"kind": "fit", "format_version": FORMAT_VERSION, "n_rankings": self.n_rankings}
        labels = {"item": label_array(self.items)}
        return self._dataset(values, labels, attrs | record | versions())

    def _table(self) -> tuple[str, list[str], Cells]:
        rho, both_ends, record = self.rho.tolist(), "", self._record or {}
        if self.forward_loglik is not None:
            both_ends = f"; forward {self.forward_loglik:.2f}, backward {self.backward_loglik:.2f}"
        n_factors = self.loadings.shape[1]
        with_factors = f" with {counted(n_factors, 'factor')}" if n_factors else ""
        caption = (
            f"EPL fit{with_factors} to {counted(self.n_rankings, 'ranking')}: "
            f"log-likelihood {self.loglik:.2f}"
            f"{' (no finite maximum)' if self.boundary else ''}{both_ends}\n"
        )
        order, rival = f"Reference order {listed(rho, len(rho))}. {order_in_words(rho)}", []
        if self.dampened_forward_loglik is not None:
            lead = self._values["dampened_forward_lead"]
            converged = self._values.get("dampened_forward_converged", True)
            rival = [rival_in_words(lead, self.dampened_forward_loglik, converged)]
        lines = [*rival, order] if rival and lead >= DECISIVE else [order, *rival]
        if len(rho) == 2:
            lines = []
        if self.dampening:
            lines.append(
                f"Sharpness by stage ({self.dampening}): {listed(self.sharpness.round(2), 100)}."
            )
        caption += "\n".join([*lines, support_in_words(rho)])
        caption += f"\n{record['search_note']}" if "search_note" in record else ""
        caption += "" if self.converged else f"\nWarning: {NOT_CONVERGED}."
        doubts = filter(None, [*self._cautions, record.get("reading_guess")])
        caption += "".join(f"\nWarning: {doubt}" for doubt in doubts)
        if "formula" in (attrs := self._details.attrs if self._details else {}):
            return (
                f"{caption}\nCoefficients against {listed([attrs['base']])}:",
                *self._coefficient_cells(),
            )
        if n_factors:
            fitted = item_ranks(self.to_dataset())
        else:
            none_rare = np.zeros(len(self.items), bool)
            fitted = fitted_ranks(self._groups(), self._shares, len(rho), self.mean_rank, none_rare)
        name, ranks = "expected rank", fitted.expected
        if len(rho) < len(self.items) or np.isnan(ranks).any():
            name, ranks = "mean rank", self.mean_rank
        rows = [
            [
                self.items[i],
                f"{self.support[i]:#.3g}",
                number(self.support_se[i], "#.2g"),
                number(ranks[i], ".2f", "unseen"),
                *(f"{loading:.2f}" for loading in self.loadings.iloc[i]),
            ]
            for i in fitted.best_first
        ]
        return (
            caption,
            ["best first", "support", "s.e.", name, *(f"loading {d}" for d in self.loadings)],
            rows,
        )


def as_dataset(results: Any) -> Any:
    """Return a fit as its Dataset, and anything else as it is."""
    return results.to_dataset() if isinstance(results, BaseFit) else results
