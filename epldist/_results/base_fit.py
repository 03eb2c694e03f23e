"""What fits of one group and of several share: coefficients, predictions and display."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.fitting.mle import MLE
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import InputError
from .._models.model import EPL
from .._models.regression import Regression
from .._models.specification import Specification
from .._text.display import Cells, html_table, number, text_table
from .coefficients import coefficient_table, precision_values
from .criteria import aic, bic, inflation
from .effects import Rankers, effects
from .prediction import predicted
from .scarcity import rare_note, scarcity_notes
from .significance import significance_tests
from .variables import ANALYSIS, MIXTURE, analysis_dataset


class Described(NamedTuple):
    """A fit's further variables, their labels and attributes, and any groups with covariates."""

    values: dict[str, Any]
    labels: dict[str, Any]
    attrs: dict[str, Any]
    regressions: list[Regression]
    # Whom the covariates' effects are averaged over. Fits pickled by release 3 have none.
    rankers: Rankers | None = None


def described_fit(spec: Specification, mle: MLE, searched: bool) -> tuple[Described, Array]:
    """Describe a fit, whose orders may have been `searched`, and return the covariance to trust."""
    rows, model, usual = mle.rows, mle.model, mle.exact_covariance()
    values, covariance = precision_values(spec, mle, usual)
    values |= significance_tests(spec, mle, usual, searched)
    values |= {"aic": aic(rows, model), "bic": bic(rows, model)}
    attrs, labels, rankers = spec.record(), {"coefficient": spec.names}, None
    attrs |= {"design_effect": inflation(rows)} if spec.robust else {}
    attrs |= {"cautions": "\n".join(notes)} if (notes := scarcity_notes(spec, values)) else {}
    attrs |= {"dampening": model.layout.curve.kind} if model.layout.curve else {}
    attrs |= {"rare_note": note} if (note := rare_note(spec)) else {}
    if (encoding := spec.encoding) and (extras := spec.data._extras):
        values["estimate_term"], rankers = spec.terms, Rankers.of(spec.data)
        labels |= {
            "term": [term.name for term in encoding.terms],
            "covariate": list(extras.variables),
        }
    return Described(values, labels, attrs, regressions(spec, model), rankers), covariance


def regressions(spec: Specification, model: Model) -> list[Regression]:
    """Return the groups of one model, if it has covariates."""
    if spec.encoding is None or spec.data._extras is None:
        return []
    coefficients, sharpness = model.layout.sharpest(model.parameters)
    curve = None if sharpness is None else sharpness[0, :-1]
    return [
        Regression._fitted(rho, support, spec.data.items, curve)._knowing(
            spec.encoding, own, spec.data._extras
        )
        for rho, support, own in zip(
            model.orders[0], model.support[0], coefficients[0], strict=True
        )
    ]


class BaseFit(ABC):
    """A fit that shows itself as a table, and goes wherever a Dataset does."""

    # Fits pickled by releases 1 and 2 have none.
    _described: Described | None = None

    @abstractmethod
    def to_dataset(self) -> xr.Dataset:
        """Return the fit as labelled variables."""

    @abstractmethod
    def _table(self) -> tuple[str, list[str], Cells]: ...

    @abstractmethod
    def _groups(self) -> list[EPL]: ...

    @property
    def coefficients(self) -> pd.DataFrame:
        """Log-odds against the base item, by name, and by group if there are several.

        The columns are ``estimate``, ``se`` and ``robust_se``; and the 95% interval from ``lower``
        to ``upper`` and ``pvalue``, which are robust with survey weights or clusters. All take the
        order as known. With dampening they hold at the sharpest stage.
        """
        if (own := self._described) is None:
            raise InputError(
                "an earlier release made this fit, and kept no coefficients; fit again"
            )
        return coefficient_table(
            own.values, own.labels["coefficient"], bool(own.attrs.get("robust"))
        )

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
            or, with dampening, 15. With groups they are averages, and the support is by group.
            An item that is not on offer has a support and a chance of 0, and no expected rank.

        Raises
        ------
        InputError
            If a covariate is absent, misspelt or given for only some items, an item or a level is
            unknown, or it is unclear which rows belong to one ranker.
        """
        return predicted(self._groups(), getattr(self, "weights", np.ones(1)), frame, item_table)

    @property
    def _values(self) -> dict[str, Any]:
        return self._described.values if self._described else {}

    @property
    def _cautions(self) -> list[str]:
        """What rests on too few rankers or clusters."""
        text: str = self._described.attrs.get("cautions", "") if self._described else ""
        return text.splitlines()

    def _distributions(self, rho: Array, support: Array, items: Sequence[Label]) -> list[EPL]:
        if self._described and self._described.regressions:
            return list(self._described.regressions)
        groups = zip(rho - 1, support, strict=True)
        return [EPL._fitted(*group, items, self._values.get("sharpness")) for group in groups]

    def _dataset(
        self, values: Mapping[str, Any], labels: Mapping[str, Any], attrs: Mapping[str, Any]
    ) -> xr.Dataset:
        own = self._described or Described({}, {}, {}, [])
        if own.regressions and "effect_rank" not in own.values:  # they are slow, so are kept
            rankers = own.rankers or Rankers.kept_by(own.regressions[0])
            own.values.update(effects(own.regressions, values.get("weights", np.ones(1)), rankers))
            if own.rankers is None:  # as in that release's stores, whose text then has a caution
                own.values.pop("effect_sample", None)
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
