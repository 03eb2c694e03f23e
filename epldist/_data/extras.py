"""What rankings can carry beside their order: covariates, weights, clusters and persons."""

from typing import NamedTuple

import numpy as np

from .._core.rows.indexing import Array
from .._errors import listed, printable


class Extras(NamedTuple):
    """Values for each row of some rankings.

    A variable of the `formula` is (R, 1) if it describes rankers, (1, K) if it describes items, and
    else (R, K). `columns` names the file's columns for "weights", "clusters", "person", "item" and
    "ranker", and says what a "slot" is.
    `levels` has the order of a variable's values, where its source gives one, and `written` the
    number that each of its unusual texts, such as $5 or 1.200,5, was read as.
    `persons` numbers each row's person among the `person_names`. They are the clusters too, unless
    others were named. `membership` has the formula and the variables of the groups' shares.
    """

    formula: str
    variables: dict[str, Array]
    weights: Array | None
    clusters: Array | None
    columns: dict[str, str]
    levels: dict[str, tuple[str | float, ...]] | None = None
    written: dict[str, dict[str, float]] | None = None
    persons: Array | None = None
    person_names: Array | None = None
    membership: "Extras | None" = None

    def take(self, rows: Array) -> "Extras":
        """Return those of some rows."""
        weights, clusters, persons = (
            None if part is None else part[rows]
            for part in (self.weights, self.clusters, self.persons)
        )
        variables = {
            name: v if v.shape[0] == 1 < v.shape[1] else v[rows]
            for name, v in self.variables.items()
        }
        return self._replace(
            variables=variables,
            weights=weights,
            clusters=clusters,
            persons=persons,
            membership=self.membership and self.membership.take(rows),
        )

    def pattern(self) -> "Extras":
        """Return two rows of the covariates alone, which show how each one varies."""
        n_rows = max(len(values) for values in self.variables.values())
        alone = Extras(self.formula, self.variables, None, None, self.columns)
        return alone.take(np.arange(min(n_rows, 2)))._replace(
            levels=self.levels, written=self.written
        )

    @property
    def every_variable(self) -> dict[str, Array]:
        """The variables of the formula and of membership."""
        return self.variables | (self.membership.variables if self.membership else {})

    @property
    def need_robust_errors(self) -> bool:
        """Whether the usual standard errors do not hold."""
        return self.weights is not None or self.clusters is not None

    def in_words(self) -> str:
        """Say what the rankings carry."""
        lines = []
        if self.formula:
            lines.append(f"Covariates: {printable(self.formula)}.")
        if self.membership:
            lines.append(f"Membership: {printable(self.membership.formula)}.")
        if self.weights is not None:
            lines.append(
                f"Survey weights{self._named('weights')}: {self.weights.min():.3g} to "
                f"{self.weights.max():.3g}, scaled to a mean of 1."
            )
        if self.persons is not None:
            lines.append(f"People{self._named('person')}: {len(np.unique(self.persons)):,}.")
        if self.clusters is not None and (self.persons is None or "clusters" in self.columns):
            lines.append(f"Clusters{self._named('clusters')}: {len(np.unique(self.clusters)):,}.")
        return "".join(f"\n{line}" for line in lines)

    def _named(self, role: str) -> str:
        return f" from {listed([self.columns[role]])}" if role in self.columns else ""


def same_extras(one: Extras | None, other: Extras | None) -> bool:
    """Say whether two sets of rankings carry the same."""
    if (
        one is None
        or other is None
        or (one.formula, [*one.variables]) != (other.formula, [*other.variables])
    ):
        return one is other
    if one.levels != other.levels or not same_extras(one.membership, other.membership):
        return False
    parts = (
        [own.weights, own.clusters, own.persons, *own.variables.values()] for own in (one, other)
    )
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(*parts, strict=True))


class Description(NamedTuple):
    """A column that describes rankers: each row's number or, with `levels`, that of its level.

    NaN is no value.
    """

    values: Array
    levels: Array | None = None

    def take(self, rows: Array | slice) -> "Description":
        """Return that of some rows."""
        return self._replace(values=self.values[rows])
