"""What fits of one group and of several share: coefficients, predictions and display."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.fitting.solution import Solution
from .._core.likelihood.model import Model
from .._core.rows.indexing import Array
from .._errors import InputError
from .coefficients import coefficient_table, precision_values, rare_note
from .display import Cells, html_table, text_table
from .labels import Label
from .model import EPL
from .rankings import Rankings
from .regression import Regression, predicted
from .specification import Specification, bic, deviance
from .variables import ANALYSIS, MIXTURE, analysis_dataset


class Described(NamedTuple):
    """A fit's further variables, their labels and attributes, and any groups with covariates."""

    values: dict[str, Any]
    labels: dict[str, Any]
    attrs: dict[str, Any]
    regressions: list[Regression]


def described_fit(spec: Specification, solution: Solution) -> tuple[Described, Array]:
    """Describe a fit, and return the covariance to trust too."""
    (values, covariance), model = precision_values(spec, solution), solution.model
    values["aic"] = 2 * model.form.n_parameters + deviance(solution.rows, model)
    values["bic"] = bic(solution.rows, model)
    attrs, labels = spec.record(), {"coefficient": spec.names}
    attrs |= {"dampening": model.form.curve.kind} if model.form.curve else {}
    attrs |= {"rare_note": note} if (note := rare_note(spec)) else {}
    if (encoding := spec.encoding) and (extras := spec.data._extras):
        values["estimate_term"] = spec.terms
        labels |= {
            "term": [term.name for term in encoding.terms],
            "covariate": list(extras.variables),
        }
    return Described(values, labels, attrs, regressions(spec, model)), covariance


def regressions(spec: Specification, model: Model) -> list[Regression]:
    """Return the groups of one model, if it has covariates."""
    if spec.encoding is None or spec.data._extras is None:
        return []
    coefficients, sharpness = model.form.sharpest(model.point)
    curve = None if sharpness is None else sharpness[0, :-1]
    return [
        Regression._fitted(rho, support, spec.data.items, curve)._knowing(
            spec.encoding, own, spec.data._extras
        )
        for rho, support, own in zip(
            model.orders[0], model.support[0], coefficients[0], strict=True
        )
    ]


class Estimated(ABC):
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
            The rankers' covariates, wide or long, as they were named in the fit. Where the
            covariates describe only the items, it may be a table of new items.
        item_table : pandas.DataFrame, optional
            The items to rank, one a row. New ones need a model with no coefficient for each item.

        Returns
        -------
        xarray.Dataset
            ``support``, ``first_place`` and ``expected_rank`` by ``ranker`` and ``item``. The last
            two are NaN where a mixed order has another number of positions, and beyond 100 items
            or, with dampening, 15. With groups they are averages, and the support is by group.
        """
        return predicted(self._groups(), getattr(self, "weights", np.ones(1)), frame, item_table)

    @property
    def _values(self) -> dict[str, Any]:
        return self._described.values if self._described else {}

    def _distributions(self, rho: Array, support: Array, items: Sequence[Label]) -> list[EPL]:
        if self._described and self._described.regressions:
            return list(self._described.regressions)
        groups = zip(rho - 1, support, strict=True)
        return [EPL._fitted(*group, items, self._values.get("sharpness")) for group in groups]

    def _dataset(
        self, values: Mapping[str, Any], labels: Mapping[str, Any], attrs: Mapping[str, Any]
    ) -> xr.Dataset:
        own, weights = self._described or Described({}, {}, {}, []), values.get("weights", [1])
        effects = [group._effects() for group in own.regressions]
        if effects and all(effects):
            ranks = np.tensordot(weights, [effect["effect_rank"] for effect in effects], 1)
            values = {**values, **effects[0], "effect_rank": ranks}
        declared = MIXTURE if "weights" in values else ANALYSIS
        return analysis_dataset(
            {**values, **own.values}, {**labels, **own.labels}, {**attrs, **own.attrs}, declared
        )

    def _coefficient_cells(self) -> tuple[list[str], Cells]:
        table = self.coefficients[["estimate", "se", "robust_se"]]
        return ["coefficient", *table], [
            [name, *(f"{v:#.4g}" for v in row)] for name, *row in table.itertuples()
        ]

    def __repr__(self) -> str:
        caption, header, rows = self._table()
        return f"{caption}\n{text_table(header, rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._table())
