"""From what a user asks for to a model's parameters, and the meaning of its coefficients."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.fitting.precision import design_effect
from .._core.likelihood.layout import Curve, ParameterLayout
from .._core.likelihood.mixing import Mixing
from .._core.likelihood.model import Likelihood, Model
from .._core.likelihood.predictor import Linear, Predictor
from .._core.orders.search import solve
from .._core.orders.space import forward_and_backward
from .._core.rows.batch import ABSENT, MAX_TIED, Rows
from .._core.rows.design import Design
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings, order_for
from .._data.validation import Order
from .._errors import InputError, ModelNotAllowedError, one_of
from .encoding import Encoding, Term, dependence
from .membership import encoded

DAMPENINGS = ("steady", "free")
_ROWS_TO_LOOK_AT = 3000


class Specification:
    """Rankings as the core sees them, with the meaning of a model's coefficients.

    `base` is the item that they are measured against, by default the one compared most often.
    """

    def __init__(self, data: Rankings, base: Label | None = None) -> None:
        self.data, self.rows, extras = data, data._batch(), data._extras
        self.robust = extras is not None and extras.need_robust_errors
        self.encoding = None
        self.predictor = Predictor(data.n_items)
        self.base_given = base is not None
        if extras is not None and extras.formula:
            present, weights = data.ranks > 0, self.rows.weights[0]
            self.encoding = Encoding(
                extras.formula, extras.variables, present, weights, data._place, extras.levels
            )
            self.predictor, panel = self.encoding.predictor, self.rows.panel
            if self.encoding.is_personal and panel is not None:
                self.rows.panel = panel._replace(
                    traits=self.encoding.arrays[0], attributes=self.encoding.arrays[1]
                )
            del self.encoding.arrays
            self._require_independent(self.encoding)
        self.membership = None
        if extras is not None and extras.membership and (panel := self.rows.panel):
            self.membership, members = encoded(extras.membership, self.rows.weights[0], data._place)
            self.rows.panel = panel._replace(members=members)
        # How far a model that takes all people as alike overstates what their rankings tell.
        self.person_effect = 1.0
        if self.rows.clusters is not None:
            self._allow_for_clusters()
        names = [str(item) for item in data.items]
        self.base = (
            int(self.appearances(compared=True).argmax())
            if base is None
            else names.index(one_of("base item", str(base), names))
        )
        self.names = names[: self.base] + names[self.base + 1 :]
        self.terms = [""] * (len(names) - 1)
        self._contrasts = None
        if self.encoding is not None:
            self.names, self.terms, self._contrasts = self.encoding.contrasts(data.items, self.base)

    def _allow_for_clusters(self) -> None:
        """Find the design effect. Groups and factors model persons, so theirs is kept apart."""
        rows, forward_order = self.rows, forward_and_backward(self.rows.n_slots)[0]
        forward = solve(rows, ParameterLayout(self.predictor), forward_order)[0]
        rows.design_effect = design_effect(forward)
        if rows.panel is None or rows.persons is None:
            return
        by_person = replace(rows, panel=rows.panel._replace(clusters=rows.persons))
        of_persons = design_effect(forward._replace(rows=by_person))
        rows.design_effect = max(1.0, rows.design_effect / of_persons)
        self.person_effect = max(1.0, of_persons / rows.weighting_effect)

    def _require_independent(self, encoding: Encoding) -> None:
        """Look at a part of the rows, and at all only if that seems to show a fault."""
        for rows in (self.rows.thinned(_ROWS_TO_LOOK_AT), self.rows):
            model = Model.of(
                ParameterLayout(self.predictor),
                forward_and_backward(rows.n_slots)[None, :1],
                np.zeros((1, 1, self.predictor.size)),
            )
            if not (
                fault := dependence(
                    encoding, Likelihood(rows, model).information(model.parameters)[0]
                )
            ):
                return
        raise InputError(
            f"{fault} in every row, such as {self.data._place(0)}, so their effects cannot be "
            "told apart; drop one"
        )

    def appearances(self, compared: bool = False) -> Array:
        """Count the rankings that hold each item or, if `compared`, place it above the rest."""
        rows = self.rows
        if rows.blocks is None:
            return np.full(rows.n_items, rows.voters.sum())
        held = rows.blocks[0] != ABSENT
        if compared and not rows.is_ragged and rows.n_slots == rows.n_items:
            held = (rows.blocks[0] != rows.blocks[0, -1]) | (rows.blocks[0, -1] == rows.n_slots - 1)
        return np.bincount(rows.orders[0].ravel(), (held * rows.voters).ravel(), rows.n_items)

    def with_constants(self) -> tuple[Predictor, Rows]:
        """Return the predictor and rows with constants in place of the items' attributes."""
        assert self.encoding is not None
        kept, panel = ~self.encoding.of_items, self.rows.panel
        if panel is None or not self.rows.is_personal:
            return Predictor(self.rows.n_items), self.rows
        panel = panel._replace(attributes=panel.attributes[:, :, kept])
        return Linear(self.encoding.typical[:, kept], panel.traits.shape[1], True), replace(
            self.rows, panel=panel
        )

    def without_covariates(self) -> Rows:
        """Return the rows as if they had none."""
        rows = self.data._batch()
        panel = rows.panel and rows.panel._replace(members=self.rows.members)
        return replace(rows, panel=panel, design_effect=self.rows.design_effect)

    def contrasts_of(self, term: str) -> Array:
        """Return the (n, Q) weights of the core's coefficients in those of a term."""
        assert self._contrasts is not None
        return np.asarray(self._contrasts[np.array(self.terms) == term])

    def columns_of(self, term: Term) -> Array:
        """Return a term's columns: (R, 1, n) if it describes the rankers, and else (R, K, n)."""
        assert self.encoding is not None
        assert self.rows.panel is not None
        of_rankers = term.role == "ranker"
        alike = [t for t in self.encoding.terms if (t.role == "ranker") == of_rankers]
        own = np.isin([column for t in alike for column in t.columns], term.columns)
        panel = self.rows.panel
        return (panel.traits[:, None] if of_rankers else panel.attributes)[:, :, own]

    def contrasted(self, coefficients: Array) -> Array:
        """Turn the core's coefficients, on the last axis, into those that have `names`."""
        if self._contrasts is not None:
            return coefficients @ self._contrasts.T
        return np.delete(coefficients - coefficients[..., self.base, None], self.base, axis=-1)

    def record(self) -> dict[str, Any]:
        """Return what a stored result says of the coefficients, and of what the rows hide."""
        found: dict[str, Any] = {"base": str(self.data.items[self.base])} | (
            {"base_given": 1} if self.base_given else {}
        )
        if not self.rows.is_complete:
            found["ties"] = int(self.rows.n_tied.any())
            found["subsets"] = int(self.rows.lengths.min() < self.rows.n_items)
        if extras := self.data._extras:
            kinds = {"survey weights": extras.weights, "clusters": extras.clusters}
            found["robust"] = " and the ".join(
                name for name, part in kinds.items() if part is not None
            )
            if "slot" in extras.columns:
                found["slot_note"] = extras.columns["slot"]
        found |= self.record_of_rankers()
        if self.encoding is not None:
            roles = {term.name: term.role for term in self.encoding.terms}
            found |= {"formula": self.encoding.formula, "roles": json.dumps(roles)}
        return found

    def record_of_rankers(self) -> dict[str, Any]:
        """Return what bears on any statement about how the rankers differ."""
        found: dict[str, Any] = {}
        if (persons := self.rows.persons) is not None and self.data._extras:
            found |= {"n_persons": int(persons.max()) + 1, "person_effect": self.person_effect}
            found["persons_in_clusters"] = int("clusters" in self.data._extras.columns)
        if self.data._likely_person:
            found["likely_person"] = self.data._likely_person
        if self.membership is not None:
            found["membership"] = self.membership.formula
        if has_tops_of_several_lengths(self.rows):
            found["varied_tops"] = 1
        return found

    def model(
        self, rho: Order | None, dampening: str | None
    ) -> tuple[ParameterLayout, Array | None]:
        """Return the layout of one group, and its order if that is given or alone within reach."""
        layout, given = specified(self.predictor, self.rows, rho, dampening)
        if self.membership is not None:
            layout = layout.changed(mixing=Mixing(n_traits=len(self.membership.names)))
        return layout, given


def has_tops_of_several_lengths(rows: Rows) -> bool:
    """Say whether the rankers differ in how many items they left below the others."""
    if rows.blocks is None or rows.is_ragged or rows.n_slots < 3:
        return False
    blocks = rows.blocks[0]
    n_left_below = (blocks == blocks[-1]).sum(axis=0)
    is_top = rows.n_tied[0] == n_left_below
    return bool(is_top.any() and np.ptp(n_left_below))


def specified(
    predictor: Predictor, rows: Rows, rho: Order | None, dampening: str | None
) -> tuple[ParameterLayout, Array | None]:
    """Do what `Specification.model` does."""
    given = None if rho is None else order_for(rows, rho)
    if dampening is None:
        return ParameterLayout(predictor), given
    one_of("dampening", dampening, DAMPENINGS)
    if rows.n_slots < 3 or Design.pooled(rows).freedom < rows.n_items:
        raise ModelNotAllowedError(
            "these rankings show only one choice each, so there is no dampening to fit",
            "drop --dampening, or collect longer rankings",
        )
    candidates = forward_and_backward(rows.n_slots) if given is None else [given]
    if not (orders := [order for order in candidates if within_reach(rows, order)]):
        raise ModelNotAllowedError(
            f"a row has {rows.n_tied.max()} tied or unranked items, and dampening allows "
            f"{MAX_TIED}, or any number at the last stages, as in tops under the forward order",
            "drop --dampening, or exclude some items",
        )
    layout = ParameterLayout(predictor, 1, Curve(dampening, rows.n_slots, rows.n_slots - 1))
    return layout, orders[0] if len(orders) == 1 else None


def within_reach(rows: Rows, rho: Array) -> bool:
    """Say whether every row's ties are few enough for the recursion, or are one that ends it."""
    if not (large := rows.n_tied[0] > MAX_TIED).any():
        return True
    staged = rows.take(large).in_order(rho[None])
    for numbers, _, blocks in staged.by_length():
        n_in_last_tie = (blocks == blocks[-1]).sum(axis=0)
        if not np.array_equal(n_in_last_tie, staged.n_tied[0, numbers]):
            return False
    return True
