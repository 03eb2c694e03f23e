"""The models that a model of groups contains, and their fits as starts for it.

With as many groups,

    free orders   contain  the forward order,
    a free curve  contains a steady one, and that contains no dampening,
    membership    contains shares that are the same for all.
"""

from typing import NamedTuple

import numpy as np

from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Model
from ..rows.indexing import Array


class Variant(NamedTuple):
    """What sets a model apart from those that it contains."""

    free_orders: bool
    curve: str | None
    membership: bool

    @classmethod
    def of(cls, layout: ParameterLayout, given: Array | None) -> "Variant":
        """Return the variant of a model."""
        curve = layout.curve.kind if layout.curve else None
        return cls(given is None, curve, layout.mixing.n_traits > 0)

    def narrower(self) -> list["Variant"]:
        """Return the variants that this one becomes by a single restriction."""
        restricted = [
            self._replace(free_orders=False),
            self._replace(curve="steady" if self.curve == "free" else None),
            self._replace(membership=False),
        ]
        return [variant for variant in restricted if variant != self]

    def with_all_narrower(self) -> list["Variant"]:
        """Return this variant and all that it contains, each after those that it contains."""
        within = [variant for each in self.narrower() for variant in each.with_all_narrower()]
        return list(dict.fromkeys([*within, self]))

    def model(
        self, layout: ParameterLayout, given: Array | None, n_slots: int
    ) -> tuple[ParameterLayout, Array | None]:
        """Restrict a wider model's layout and order to this variant."""
        curve = layout.curve._replace(kind=self.curve) if layout.curve and self.curve else None
        mixing = layout.mixing if self.membership else layout.mixing._replace(n_traits=0)
        if given is None and not self.free_orders:
            given = np.arange(n_slots, dtype=np.uint8)
        return layout.changed(curve=curve, mixing=mixing), given


def embedded(model: Model, layout: ParameterLayout) -> Model:
    """Return a contained model's fit in a wider layout, where it has the same likelihood."""
    if layout.curve:
        model = model.with_stages(layout.curve.seen)
    wider = model.laid_out(layout)
    if model.layout.curve and layout.curve and layout.curve.kind == "free":
        log_sharpness = np.log(model.layout.sharpness(model.parameters))
        wider.parameters[:, layout.of_curve] = log_sharpness[:, : layout.curve.seen]
    return wider._replace(loglik=model.loglik)
