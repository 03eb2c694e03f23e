"""From covariates as they were read to the core's numbers, and from its coefficients to the user's.

The core sees columns that are centred and scaled, so that no unit of measurement matters.
"""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._core.likelihood.predictor import Linear
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._errors import InputError, listed, shown
from .formula import column_of, parsed
from .model_matrix import Recipe, cell_frame, evaluated, followed, recipe_of, recipe_without_rows

# Names a row, such as "line 12".
Place: TypeAlias = Callable[[int], str]

# What stands for the items' constants, beside the names of columns.
CONSTANTS = "the constants"
ROLES = {
    "ranker": "describes the rankers, so it has a coefficient for each item",
    "both": "varies within a ranking, so all items share its effect",
    "item": "describes the items alone, so it takes the place of their constants",
}
_MOST_CELLS, _MOST_COEFFICIENTS = 200_000_000, 2500


class Term(NamedTuple):
    """A term of the formula, its role, and the numbers of its columns."""

    name: str
    role: str
    columns: list[int]


class Encoding:
    """A formula as it was fitted: its levels, transforms, roles and scales.

    `present` flags the (R, K) items on offer, and `weights` say what each row counts for. The
    typical ranker has every column at its weighted mean. `orders` has the order of the levels of
    any variables whose source gave one.
    """

    # An encoding that release 3 pickled has neither.
    _recipe: Recipe | None = None
    _orders: Mapping[str, Sequence[Any]] = MappingProxyType({})

    def __init__(
        self,
        formula: str,
        variables: Mapping[str, Array],
        present: Array,
        weights: Array,
        place: Place,
        orders: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.formula, (rows, items), k = formula, np.nonzero(present), present.shape[1]
        self._orders = _orders_in_use(orders or {}, variables, present)
        frame = cell_frame(variables, rows, items, self._orders)
        # An intercept gives each factor a base level, whether or not the items have constants.
        matrix = evaluated(parsed(f"{formula} + 1"), frame)
        self._spec, every = matrix.model_spec, list(matrix.model_spec.column_names)
        self._kept = [n for n, name in enumerate(every) if name != "Intercept"]
        self.names = [every[n] for n in self._kept]
        values = self._finite(matrix, rows, place)
        of_row, of_item = np.searchsorted(rows, rows), np.zeros(k, int)
        of_item[items] = np.arange(len(items))
        self.terms = []
        for term, places in self._spec.term_indices.items():
            if own := [self._kept.index(n) for n in places if n in self._kept]:
                alike = [
                    (values[:, own] == values[:, own][like]).all()
                    for like in (of_row, of_item[items])
                ]
                self.terms.append(
                    Term(str(term), "ranker" if alike[0] else "item" if alike[1] else "both", own)
                )
            elif str(term) != "1":
                raise InputError(
                    f"{shown(str(term))} has only one level, so it explains nothing; drop it"
                )
        self.constants = _has_constants(formula, self.terms)
        self.is_personal = any(term.role != "item" for term in self.terms)
        self._traits, self._attributes = (
            [n for term in self.terms if (term.role == "ranker") == wanted for n in term.columns]
            for wanted in (True, False)
        )
        if (
            n := k * len(self._traits) + len(self._attributes)
        ) > _MOST_COEFFICIENTS or present.size * len(self.names) > _MOST_CELLS:
            raise InputError(
                f"the formula gives {n:,} coefficients for {len(present):,} rankings, which is "
                "too many; drop a column with many levels"
            )
        # Traits are centred even where attributes replace the constants, or a trait's mean would
        # stand in for those. A ranker counts once, however many items were on offer.
        of_cell = (weights / present.sum(axis=1))[rows]
        self._centre = np.average(values, axis=0, weights=of_cell)
        self._scale = np.sqrt(np.average((values - self._centre) ** 2, axis=0, weights=of_cell))
        for column in np.flatnonzero(np.ptp(values, axis=0) == 0):
            raise InputError(
                f"{shown(self.names[column])} is {values[0, column]:g} on {place(0)} and "
                "everywhere else, so it explains nothing; drop it"
            )
        self.arrays = self._arranged(values, present)
        # Which attributes describe the items alone, and each item's mean of every attribute.
        self.of_items = np.array(
            [t.role == "item" for t in self.terms if t.role != "ranker" for _ in t.columns], bool
        )
        offered = np.maximum(weights @ present, 1e-300)
        self.typical = np.tensordot(weights, self.arrays[1], 1) / offered[:, None]
        self.predictor = Linear(self.typical, len(self._traits), self.constants)
        self._recipe = recipe_of(matrix, frame)
        # The values that were seen, of each variable that is taken as levels.
        factors = {column_of(factor) for factor in self._spec.factor_contrasts}
        self._levels = {
            name: set(frame[name].unique().tolist())
            for name, v in variables.items()
            if v.dtype == object or name in factors
        }

    def levels(self, name: str) -> list[Any] | None:
        """Return a variable's values in their order, if the formula takes it as levels."""
        for factor, contrasts in self._spec.factor_contrasts.items():
            if column_of(factor) == name:
                return np.array(contrasts.levels, object).tolist()
        # Text is levels even in I(sex == "f"). Release 3 also listed some numbers that are none.
        seen = self._levels.get(name, ())
        if any(isinstance(value, str) for value in seen):
            return list(self._orders.get(name) or sorted(seen))
        return None

    def _finite(self, matrix: Array, rows: Array, place: Place) -> Array:
        values = np.asarray(matrix, float)[:, self._kept]
        for cell, column in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"{shown(self.names[column])} is {values[cell, column]} on {place(rows[cell])}; "
                "change the value or the formula"
            )
        return values

    def _arranged(self, values: Array, present: Array) -> tuple[Array, Array]:
        values = (values - self._centre) / self._scale
        attributes = np.zeros((*present.shape, len(self._attributes)))
        attributes[present] = values[:, self._attributes]
        sizes = present.sum(axis=1)
        return values[sizes.cumsum() - sizes][:, self._traits], attributes

    def encode(
        self, variables: Mapping[str, Array], present: Array, place: Place
    ) -> tuple[Array, Array]:
        """Return the (R, Z) traits and (R, K, A) attributes of other rankers or items."""
        rows, items = np.nonzero(present)
        for name in variables:
            if (levels := self.levels(name)) is None:
                continue
            cells = np.broadcast_to(variables[name], present.shape)[present]
            for cell in np.flatnonzero(~pd.Series(cells).isin(levels))[:1]:
                raise InputError(
                    f"{shown(name)} is {shown(cells[cell])} on {place(rows[cell])}, a level that "
                    f"the fit has not seen; use one of {listed(levels)}"
                )
        frame = cell_frame(variables, rows, items, self._orders)
        matrix = followed(self._recipe or recipe_without_rows(self._spec, frame), frame)
        return self._arranged(self._finite(matrix, rows, place), present)

    def log_supports(
        self, coefficients: Array, traits: Array, attributes: Array, items: Array
    ) -> Array:
        """Return the (R, K) log-supports of fitted `items`, or of any where none matters."""
        k = self.predictor.n_items
        blocks, rest = np.split(coefficients, [k * self.predictor.n_blocks])
        traits = np.hstack([np.ones((len(traits), int(self.constants))), traits])
        return np.asarray(traits @ blocks.reshape(-1, k)[:, items] + attributes @ rest)

    def shared_scales(self) -> dict[str, float]:
        """Return, by name, the scale of each column whose one coefficient all items share."""
        columns = (n for term in self.terms if term.role == "both" for n in term.columns)
        return {self.names[n]: float(self._scale[n]) for n in columns}

    def unscaling(self) -> Array:
        """Return the map from an intercept and slopes on the core's columns to those on the user's.

        With the centres m and the scales s, a + sum(c (x - m) / s) has the slopes c / s and the
        intercept a - sum(c m / s).
        """
        table = np.diag(np.r_[1, 1 / self._scale])
        table[0, 1:] = -self._centre / self._scale
        return table

    def column_of(self) -> list[str]:
        """Name the column that each of the core's coefficients belongs to."""
        blocks = [CONSTANTS] * self.constants + [self.names[n] for n in self._traits]
        return [
            *np.repeat(blocks, self.predictor.n_items).tolist(),
            *(self.names[n] for n in self._attributes),
        ]

    def contrasts(self, items: Sequence[Label], base: int) -> tuple[list[str], list[str], Array]:
        """Return the user's coefficients: their names, terms, and (n, Q) weights of the core's."""
        k, size = len(items), self.predictor.size
        others = [n for n in range(k) if n != base]
        blocks = [
            np.eye(k, size, k * b)[others] - np.eye(k, size, k * b)[base]
            for b in range(self.predictor.n_blocks)
        ]
        traits = {
            n: block / self._scale[n]
            for n, block in zip(self._traits, blocks[self.constants :], strict=True)
        }
        found = []
        if self.constants:
            weights = blocks[0] - sum(self._centre[n] * block for n, block in traits.items())
            found += [(str(items[i]), "", row) for i, row in zip(others, weights, strict=True)]
        for term in sorted(self.terms, key=lambda term: term.role == "ranker"):
            for n in term.columns:
                if n in traits:
                    found += [
                        (f"{self.names[n]}:{items[i]}", term.name, row)
                        for i, row in zip(others, traits[n], strict=True)
                    ]
                else:
                    own = np.eye(1, size, k * len(blocks) + self._attributes.index(n))[0]
                    found.append((self.names[n], term.name, own / self._scale[n]))
        names, terms, rows = zip(*found, strict=True)
        if len(set(names)) < len(names):
            raise InputError(
                "a covariate has the name of an item, so their coefficients would be confused; "
                "rename the column"
            )
        return list(names), list(terms), np.array(rows)


def _orders_in_use(
    orders: Mapping[str, Sequence[Any]], variables: Mapping[str, Array], present: Array
) -> dict[str, list[Any]]:
    """Drop the levels that no ranking has, since nothing could be estimated for them."""
    found = {}
    for name, order in orders.items():
        seen = set(np.broadcast_to(variables[name], present.shape)[present].tolist())
        used = [level for level in order if level in seen]
        # Numbers that are in their own order can stay numbers, for other terms to compute with.
        if variables[name].dtype == object or used != sorted(used):
            found[name] = used
    return found


def _has_constants(formula: str, terms: list[Term]) -> bool:
    """Say whether each item has a constant: not beside its attributes, nor after ``0 +``."""
    roles = {term.role for term in terms}
    if "item" in roles:
        return False
    if any(str(term) == "1" for term in parsed(formula)):
        return True
    if "ranker" in roles:
        trait = next(term.name for term in terms if term.role == "ranker")
        raise InputError(
            f"{shown(trait)} describes the rankers, so its effects are measured from the items' "
            "constants; take the 0 + or - 1 out of the formula"
        )
    return False


def dependence(encoding: Encoding, information: Array) -> str:
    """Name a column that others determine, given the (Q, Q) information at equal supports."""
    names, scale = np.array(encoding.column_of()), np.sqrt(np.abs(information.diagonal()) + 1e-12)
    table, seen = information / scale / scale[:, None], names == names[0]
    for name in list(dict.fromkeys(names.tolist()))[1:]:
        own = names == name
        weights = np.linalg.lstsq(table[seen][:, seen], table[seen][:, own], rcond=1e-10)[0]
        # A trait may be determined for a rare item alone, which the weak prior takes care of.
        if np.abs(table[own][:, own] - table[own][:, seen] @ weights).max() < 1e-8:
            others = dict.fromkeys(names[seen][np.abs(weights).max(axis=1) > 1e-5].tolist())
            return f"{shown(name)} is determined by {listed(others) or 'the ranker'}"
        seen |= own
    return ""


def as_fitted(
    name: str, values: Array | None, fitted: Array, present: Array, place: Place
) -> Array:
    """Return a covariate's new values as numbers or as text, whichever it was in the fit."""
    if values is None:
        raise InputError(
            f"the covariate {shown(name)} is needed, and is not given; add a column of that name"
        )
    if values.dtype == object and fitted.dtype != object:
        raise InputError(
            f"{shown(name)} held numbers in the fit, and now holds text, such as on {place(0)}; "
            "give numbers"
        )
    if fitted.dtype == object and values.dtype != object:
        values = np.asarray(np.vectorize("{:.15g}".format, [object])(values))
    if fitted.shape[1] == 1:
        _require_one_value(name, values, present, place)
    return values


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
