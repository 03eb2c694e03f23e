"""The models that a model of groups contains, and their fits as starts for it.

With as many groups,

    free orders   contain  the forward order,
    a free curve  contains a steady one, and that contains no dampening,
    membership    contains shares that are the same for all.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Model
from ..rows.indexing import Array


class Variant(NamedTuple):
    """What sets a model apart from those that it contains. `rho` is None for free orders."""

    rho: tuple[int, ...] | None
    curve: str | None
    membership: bool

    @classmethod
    def of(cls, layout: ParameterLayout, given: Array | None) -> "Variant":
        """Return the variant of a model."""
        rho = None if given is None else tuple(given.tolist())
        return cls(rho, layout.curve.kind if layout.curve else None, layout.mixing.n_traits > 0)

    @property
    def given(self) -> Array | None:
        """The order of every group, unless each has its own."""
        return None if self.rho is None else np.array(self.rho, np.uint8)

    def layout(self, wider: ParameterLayout) -> ParameterLayout:
        """Restrict the layout of a model that contains this variant."""
        curve = wider.curve._replace(kind=self.curve) if wider.curve and self.curve else None
        mixing = wider.mixing if self.membership else wider.mixing._replace(n_traits=0)
        return wider.changed(curve=curve, mixing=mixing)

    def narrower(self, n_slots: int) -> list["Variant"]:
        """Return the variants that this one becomes by a single restriction."""
        restricted = [
            self._replace(rho=self.rho or tuple(range(n_slots))),
            self._replace(curve="steady" if self.curve == "free" else None),
            self._replace(membership=False),
        ]
        return [variant for variant in restricted if variant != self]

    def with_all_narrower(self, n_slots: int) -> list["Variant"]:
        """Return this variant and all that it contains, each after those that it contains."""
        within = (each.with_all_narrower(n_slots) for each in self.narrower(n_slots))
        return list(dict.fromkeys([*itertools.chain(*within), self]))


def embedded(model: Model, layout: ParameterLayout) -> Model:
    """Return a contained model's fit in a wider layout, where it has the same likelihood."""
    if layout.curve:
        model = model.with_stages(layout.curve.seen)
    wider = model.laid_out(layout)
    if model.layout.curve and layout.curve and layout.curve.kind == "free":
        log_sharpness = np.log(model.layout.sharpness(model.parameters))
        wider.parameters[:, layout.of_curve] = log_sharpness[:, : layout.curve.seen]
    return wider._replace(loglik=model.loglik)
