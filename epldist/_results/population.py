"""The rankers that a fit stands for, over whom predictions and effects are averaged."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._core.rows.indexing import Array
from .._models.encoding import Place
from .._models.membership import Membership
from .._models.model import EPL


class Population(NamedTuple):
    """The C components, which are groups or the nodes of factors, and what gives their shares."""

    components: list[EPL]
    shares: Array
    membership: Membership | None = None

    def shares_of(self, variables: Mapping[str, Array], present: Array, place: Place) -> Array:
        """Return the (R, C) shares for rankers with these covariates and items on offer."""
        if self.membership is not None:
            return self.membership.chances(variables, present, place)
        return np.tile(self.shares, (len(present), 1))
