"""The EPL whose supports follow from covariates, for any rankers and items."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core.likelihood.method import to_support
from .._core.rows.batch import Panel, Rows
from .._core.rows.indexing import Array
from .._data.extras import Extras
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import InputError, listed, shown
from .encoding import Encoding, Place
from .model import EPL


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
        self, variables: Mapping[str, Array], items: Sequence[Label], present: Array, place: Place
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
                variables[name] = np.vectorize("{:.15g}".format, [object])(variables[name])
            if own.shape[1] == 1:
                _require_one_value(name, variables[name], present, place)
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


def _require_one_value(name: str, values: Array, present: Array, place: Place) -> None:
    """Refuse a ranker's covariate that varies between items, as when two people are merged."""
    if values.shape[1] == 1:
        return
    values = np.broadcast_to(values, present.shape)
    first = values[np.arange(len(values)), present.argmax(axis=1)]
    for row, _ in np.argwhere(present & (values != first[:, None]))[:1]:
        raise InputError(
            f"{shown(name)} describes a ranker, and has several values on {place(row)}; give each "
            "ranker one value, and tell rankers apart in a column 'ranker'"
        )
