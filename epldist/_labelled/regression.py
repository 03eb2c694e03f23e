"""The EPL whose supports follow from covariates, and what it predicts for new rankers and items."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.likelihood.part import to_support
from .._core.rows.batch import Panel, Rows
from .._core.rows.indexing import Array
from .._errors import InputError, listed, shown
from .encoding import Encoding, Place
from .extras import Extras
from .frames import frame_variables
from .labels import Label, label_array
from .model import EPL
from .rankings import Rankings
from .variables import PREDICTION, analysis_dataset


class Regression(EPL):
    """A fitted EPL with covariates. Its `support` and `marginals` are those of a typical ranker."""

    _encoding: Encoding
    _coefficients: Array
    _extras: Extras

    def _knowing(self, encoding: Encoding, coefficients: Array, extras: Extras) -> "Regression":
        """Add the coefficients, and two rows of covariates, which show how each one varies."""
        n = max(len(v) for v in extras.variables.values())
        self._encoding, self._coefficients = encoding, coefficients
        self._extras = extras.take(np.arange(min(n, 2)))._replace(weights=None, clusters=None)
        return self

    def _theta(
        self, variables: Mapping[str, Array], items: Sequence[Label], present: Array, place: Any
    ) -> Array:
        """Return the (R, K) log-supports of any rankers, and of items that may be new."""
        known = {str(item): n for n, item in enumerate(self._items)}
        if (
            new := [item for item in items if str(item) not in known]
        ) and self._encoding.predictor.n_blocks:
            raise InputError(
                f"the fit has not seen {listed(new)}, and has coefficients for each item; leave "
                "them out"
            )
        numbers = np.array([known.get(str(item), 0) for item in items])
        variables = dict(variables)
        for name, own in self._extras.variables.items():
            if name not in variables and (new or own.shape[0] > 1 or own.shape[1] == 1):
                raise InputError(
                    f"the covariate {shown(name)} is needed, and is not given; add a column of "
                    "that name"
                )
            if name not in variables:
                variables[name] = own[:, numbers]
            elif (variables[name].dtype == object) > (own.dtype == object):
                raise InputError(
                    f"{shown(name)} held numbers in the fit, and now holds text, such as on "
                    f"{place(0)}; give numbers"
                )
            elif own.dtype == object and variables[name].dtype != object:
                variables[name] = np.vectorize("{:g}".format, [object])(variables[name])
        arrays = self._encoding.encode(
            {name: variables[name] for name in self._extras.variables}, present, place
        )
        return self._encoding.log_supports(self._coefficients, *arrays, numbers)

    def _table(self, data: Rankings) -> tuple[Rows, Array]:
        variables = data._extras.variables if data._extras else {}
        theta = self._theta(variables, data.items, data.ranks > 0, data._place)
        rows, n = data._rows(), len(theta)
        # A trait gives each row supports of its own.
        rows.panel = Panel(np.ones(n), None, np.ones((n, 1)), np.zeros((n, 0, 0)))
        return rows, to_support(theta).reshape(1, -1)


def predicted(
    groups: Sequence[EPL],
    weights: Array,
    frame: pd.DataFrame | Rankings | None,
    item_table: pd.DataFrame | None,
) -> xr.Dataset:
    """Return what a mixture of these groups, or one, predicts."""
    first = groups[0]
    items: Sequence[Label] = first.items
    place: Place
    variables: Mapping[str, Array] = {}
    if isinstance(frame, Rankings):
        items, present, place = frame.items, frame.ranks > 0, frame._place
        rankers = np.arange(1, len(present) + 1)
        variables = frame._extras.variables if frame._extras else {}
    elif isinstance(first, Regression):
        rankers, items, variables, present, place = frame_variables(
            frame, item_table, first._extras, items, not first._encoding.predictor.n_blocks
        )
    else:
        rankers = np.asarray(frame.index if isinstance(frame, pd.DataFrame) else [1])
        present = np.ones((len(rankers), len(items)), bool)
    supports, outcomes = [], []
    for group in groups:
        if isinstance(group, Regression):
            theta = group._theta(variables, items, present, place)
        else:
            theta = np.log(group._support_of(items)) + np.zeros(present.shape)
        theta = np.where(present, theta, -np.inf)
        supports.append(to_support(theta) * present)
        outcomes.append(group._outcomes(theta))
    first_place, expected_rank = np.tensordot(weights, outcomes, 1)
    values = {
        "support": supports if len(groups) > 1 else supports[0],
        "first_place": first_place,
        "expected_rank": expected_rank,
    }
    declared = dict(PREDICTION)
    if len(groups) > 1:
        declared["support"] = declared["support"]._replace(dims=("group", "ranker", "item"))
    return analysis_dataset(values, {"ranker": rankers, "item": label_array(items)}, {}, declared)
