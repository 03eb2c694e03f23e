"""What fits of one group and of several share: coefficients, predictions and display."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.fitting.mle import MLE, fit_mle, stages_seen
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import InputError
from .._models.continuum import over_nodes
from .._models.model import EPL
from .._models.specification import Specification
from .._pickles import current_fit_state
from .._text.display import Cells, html_table, number, text_table
from .coefficients import coefficient_table
from .details import Details
from .effects import Rankers, effects
from .factors import Factors
from .observed import observed_values
from .population import Population
from .prediction import predicted
from .variables import ANALYSIS, MIXTURE, analysis_dataset


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BaseFit(ABC):
    """A fit that shows itself as a table, and goes wherever a Dataset does."""

    items: tuple[Label, ...]
    n_rankings: int
    rho: Array
    support: Array
    support_se: Array
    loglik: float
    boundary: bool
    converged: bool = True
    dampening: str | None = None
    # The rankings, any order that was held, the core's parameters, and what follows from them.
    # Fits pickled by earlier releases lack some of these.
    _data: Rankings | None = None
    _given: Array | None = None
    _parameters: Array | None = None
    _details: Details | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_fit_state(state))

    @abstractmethod
    def to_dataset(self) -> xr.Dataset:
        """Return the fit as labelled variables."""

    @abstractmethod
    def _table(self) -> tuple[str, list[str], Cells]: ...

    @property
    def _shares(self) -> Array:
        return np.ones(1)

    @property
    def sharpness(self) -> Array:
        """The power that each stage but the last raises the support to; all 1 with no dampening."""
        return np.array(self._values.get("sharpness", np.ones(self.rho.shape[-1] - 1)))

    @property
    def sharpness_se(self) -> Array:
        """Its standard error, which is NaN where it has run down to 0."""
        return np.array(self._values.get("sharpness_se", np.zeros(self.rho.shape[-1] - 1)))

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts all parameters but the discrete orders."""
        return self._values.get("aic", 2 * (self.support.size - 1) - 2 * self.loglik)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which counts all parameters but the discrete orders."""
        penalty = math.log(self.n_rankings) * (self.support.size - 1)
        return self._values.get("bic", penalty - 2 * self.loglik)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Log-odds against the base item, by name, and by group if there are several.

        The columns are ``estimate``, ``se`` and ``robust_se``; and the 95% interval from ``lower``
        to ``upper`` and ``pvalue``, which are robust with survey weights or clusters. All take the
        order as known. With dampening they hold at the sharpest stage.
        """
        if (own := self._details) is None:
            raise InputError(
                "an earlier release made this fit, and kept no coefficients; fit again"
            )
        return coefficient_table(
            own.values, own.labels["coefficient"], bool(own.attrs.get("robust"))
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the `coefficients`, labelled like them.

        It is the robust one with survey weights or clusters, and takes the order as known.
        """
        if self._details is None or self._details.covariance is None:
            raise InputError("an earlier release made this fit, and kept no covariance; fit again")
        index = self.coefficients.index
        return pd.DataFrame(self._details.covariance, index, index, copy=True)

    def predict(
        self,
        frame: pd.DataFrame | Rankings | None = None,
        *,
        item_table: pd.DataFrame | None = None,
    ) -> xr.Dataset:
        """Predict how new rankers rank the items.

        Parameters
        ----------
        frame : pandas.DataFrame or Rankings, optional
            The rankers and their covariates, as those were named in the fit. In a long frame,
            with columns ``ranker`` and ``item`` or others that plainly are those, each ranker is
            offered only the items listed. Otherwise a row is a ranker, who is offered the items
            that it names, or else all. Where the covariates describe only the items, it may be a
            table of new items. Other columns are ignored, unless they leave the question in doubt.
        item_table : pandas.DataFrame, optional
            The items to rank, one a row. New ones need a model with no coefficient for each item.
            It must hold every item that `frame` offers, and not contradict its values.

        Returns
        -------
        xarray.Dataset
            ``support``, ``first_place`` and ``expected_rank`` by ``ranker`` and ``item``. The last
            two are NaN where a mixed order has another number of positions, and beyond 100 items
            or, with dampening, 15. With groups they are averages, and the support is by group;
            any ``membership`` gives each ranker's chance of each. With factors they are averages
            over the scores, and the support is that of a ranker whose scores are 0.
            An item that is not on offer has a support and a chance of 0, and no expected rank.

        Raises
        ------
        InputError
            If a covariate is absent, misspelt or given for only some items, an item or a level is
            unknown, or it is unclear which rows belong to one ranker.
        """
        return predicted(self._groups(), self._population(), frame, item_table)

    @property
    def _values(self) -> dict[str, Any]:
        return self._details.values if self._details else {}

    @property
    def _cautions(self) -> list[str]:
        """What rests on too few rankers or clusters."""
        text: str = self._details.attrs.get("cautions", "") if self._details else ""
        return text.splitlines()

    def _groups(self) -> list[EPL]:
        if self._details and self._details.regressions:
            return list(self._details.regressions)
        groups = zip(np.atleast_2d(self.rho - 1), np.atleast_2d(self.support), strict=True)
        sharpness = self._values.get("sharpness")
        return [EPL._fitted(rho, support, self.items, sharpness) for rho, support in groups]

    @property
    def _factors(self) -> Factors | None:
        return self._details.factors if self._details else None

    def _population(self) -> Population:
        if self._factors is not None:
            return Population(*over_nodes(self._groups()[0], self._factors.loadings))
        membership = self._details.membership if self._details else None
        return Population(self._groups(), self._shares, membership)

    def _mle(self, spec: Specification) -> MLE:
        """Return the core's view, with no new search."""
        orders = np.atleast_2d(self.rho - 1).astype(np.uint8)
        layout = spec.model(None, self.dampening)[0].with_groups(len(orders))
        if self._factors is not None:
            layout = layout.changed(mixing=self._factors.mixing)
        if self._parameters is None:
            start = Model.of(layout, orders[None], np.log([self.support]), np.log([self._shares]))
            return fit_mle(spec.rows, start)
        layout = layout.with_stages(stages_seen(spec.rows, orders)) if layout.curve else layout
        start = Model(layout, orders[None], self._parameters[None], np.array([self.loglik]))
        return fit_mle(spec.rows, start)

    def _dataset(
        self, values: Mapping[str, Any], labels: Mapping[str, Any], attrs: Mapping[str, Any]
    ) -> xr.Dataset:
        own = self._details or Details({}, {}, {}, [])
        if own.regressions and "effect_rank" not in own.values:  # they are slow, so are kept
            rankers = own.rankers or Rankers.kept_by(own.regressions[0])
            own.values.update(effects(self._population(), rankers))
            if own.rankers is None:  # as in that release's stores, whose text then has a caution
                own.values.pop("effect_sample", None)
        if self._data is not None:
            values = {**values, **observed_values(self._data._rows())}
            labels = {**labels, "other_item": labels["item"]}
        declared = MIXTURE if "weights" in values else ANALYSIS
        return analysis_dataset(
            {**values, **own.values}, {**labels, **own.labels}, {**attrs, **own.attrs}, declared
        )

    def _coefficient_cells(self) -> tuple[list[str], Cells]:
        table = self.coefficients[["estimate", "se", "robust_se"]]
        return ["coefficient", *table], [
            [name, *(number(v, "#.4g") for v in row)] for name, *row in table.itertuples()
        ]

    def __repr__(self) -> str:
        caption, header, rows = self._table()
        return f"{caption}\n{text_table(header, rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._table())
