"""The EPL whose supports follow from covariates, for any rankers and items."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from .._core.likelihood.method import to_support
from .._core.rows.batch import Panel, Rows
from .._core.rows.indexing import Array
from .._data.extras import Extras
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import InputError, listed
from .encoding import Encoding, Place, as_fitted
from .model import EPL


class Regression(EPL):
    """A fitted EPL with covariates. Its `support` and `marginals` are those of a typical ranker."""

    _encoding: Encoding
    _coefficients: Array
    _extras: Extras
    # What a ranker's scores on any factors add to each item's log-support.
    _offset: Array | None = None

    def _knowing(self, encoding: Encoding, coefficients: Array, extras: Extras) -> "Regression":
        """Add the coefficients, and two rows of covariates, which show how each one varies."""
        self._encoding, self._coefficients, self._extras = encoding, coefficients, extras.pattern()
        return self

    def _shifted(self, offset: Array) -> Self:
        shifted = super()._shifted(offset)
        shifted._offset = offset
        return shifted

    @property
    def _takes_new_items(self) -> bool:
        """Whether no coefficient or loading belongs to an item of the fit."""
        return not self._encoding.predictor.n_blocks and self._offset is None

    def _log_supports(self, traits: Array, attributes: Array, items: Array) -> Array:
        """Return the (R, K) log-supports of the numbered items, given encoded covariates."""
        theta = self._encoding.log_supports(self._coefficients, traits, attributes, items)
        return theta if self._offset is None else theta + self._offset[items]

    def _theta(
        self, variables: Mapping[str, Array], items: Sequence[Label], present: Array, place: Place
    ) -> Array:
        """Return the (R, K) log-supports of any rankers, and of items that may be new."""
        known = {str(item): n for n, item in enumerate(self._items)}
        new = [item for item in items if str(item) not in known]
        if new and not self._takes_new_items:
            raise InputError(
                f"the fit has not seen {listed(new)}, and has coefficients for each item; leave "
                "them out"
            )
        numbers = np.array([known.get(str(item), 0) for item in items])
        own = {}
        for name, fitted in self._extras.variables.items():
            describes_items = fitted.shape[0] == 1 < fitted.shape[1]
            if name not in variables and describes_items and not new:
                own[name] = fitted[:, numbers]
            else:
                own[name] = as_fitted(name, variables.get(name), fitted, present, place)
        return self._log_supports(*self._encoding.encode(own, present, place), numbers)

    def _table(self, data: Rankings) -> tuple[Rows, Array]:
        variables = data._extras.variables if data._extras else {}
        theta = self._theta(variables, data.items, data.ranks > 0, data._place)
        rows, n = data._rows(), len(theta)
        # A trait gives each row supports of its own.
        rows.panel = Panel(np.ones(n), None, np.ones((n, 1)), np.zeros((n, 0, 0)))
        return rows, to_support(theta).reshape(1, -1)
