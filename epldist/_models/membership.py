"""Who is in which group: shares that depend on a ranker's covariates.

A ranker with the columns x is in group g with the chance

    pi_g(x) = exp(a_g + x' c_g) / sum_h exp(a_h + x' c_h).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._core.rows.indexing import Array
from .._data.extras import Extras
from .._errors import InputError, listed, shown
from .encoding import Encoding, Place, as_fitted
from .formula import parsed


def encoded(membership: Extras, weights: Array, place: Place) -> tuple[Encoding, Array]:
    """Return the encoding of membership's formula, and its (R, Z) centred and scaled columns."""
    if all(str(term) != "1" for term in parsed(membership.formula)):
        raise InputError("every group has an intercept; take the 0 + or - 1 out of --membership")
    one_cell = np.ones((len(weights), 1), bool)
    encoding = Encoding(
        membership.formula, membership.variables, one_cell, weights, place, membership.levels
    )
    columns = encoding.arrays[0]
    del encoding.arrays
    for z, name in enumerate(encoding.names):
        slopes = np.linalg.lstsq(columns[:, :z], columns[:, z])[0]
        if np.abs(columns[:, z] - columns[:, :z] @ slopes).max() < 1e-6:
            others = [encoding.names[n] for n in np.flatnonzero(np.abs(slopes) > 1e-6)]
            raise InputError(
                f"{shown(name)} is determined by {listed(others)} in every row, so their effects "
                "on membership cannot be told apart; drop one"
            )
    return encoding, columns


class Membership(NamedTuple):
    """A fitted formula, with its (1 + Z, G) intercepts a and slopes c on the encoded columns.

    `pattern` shows what its variables held.
    """

    encoding: Encoding
    coefficients: Array
    pattern: Extras

    def chances(self, variables: Mapping[str, Array], present: Array, place: Place) -> Array:
        """Return the (R, G) pi(x) of rankers who are offered the (R, K) items `present`."""
        own = {}
        for name, fitted in self.pattern.variables.items():
            values = as_fitted(name, variables.get(name), fitted, present, place)
            first_offered = np.arange(len(present)), present.argmax(axis=1)
            own[name] = np.broadcast_to(values, present.shape)[first_offered][:, None]
        x, _ = self.encoding.encode(own, np.ones((len(present), 1), bool), place)
        return np.asarray(softmax(self.coefficients[0] + x @ self.coefficients[1:], axis=1))
