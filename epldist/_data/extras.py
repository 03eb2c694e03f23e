"""What rankings can carry beside their order: covariates, survey weights and clusters."""

from typing import NamedTuple

import numpy as np

from .._core.rows.indexing import Array
from .._errors import listed, printable


class Extras(NamedTuple):
    """Values for each row of some rankings.

    A variable of the `formula` is (R, 1) if it describes rankers, (1, K) if it describes items, and
    else (R, K). `columns` names the file's columns for "weights", "clusters", "item" and "ranker",
    and says what a "slot" is.
    `levels` has the order of a variable's values, where its source gives one, and `written` the
    number that each of its unusual texts, such as $5 or 1.200,5, was read as.
    """

    formula: str
    variables: dict[str, Array]
    weights: Array | None
    clusters: Array | None
    columns: dict[str, str]
    levels: dict[str, tuple[str | float, ...]] | None = None
    written: dict[str, dict[str, float]] | None = None

    def take(self, rows: Array) -> "Extras":
        """Return those of some rows."""
        weights, clusters = (
            None if part is None else part[rows] for part in (self.weights, self.clusters)
        )
        variables = {
            name: v if v.shape[0] == 1 < v.shape[1] else v[rows]
            for name, v in self.variables.items()
        }
        return self._replace(variables=variables, weights=weights, clusters=clusters)

    @property
    def need_robust_errors(self) -> bool:
        """Whether the usual standard errors do not hold."""
        return self.weights is not None or self.clusters is not None

    def in_words(self) -> str:
        """Say what the rankings carry."""
        lines = []
        if self.formula:
            lines.append(f"Covariates: {printable(self.formula)}.")
        if self.weights is not None:
            lines.append(
                f"Survey weights{self._named('weights')}: {self.weights.min():.3g} to "
                f"{self.weights.max():.3g}, scaled to a mean of 1."
            )
        if self.clusters is not None:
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
    if one.levels != other.levels:
        return False
    parts = ([own.weights, own.clusters, *own.variables.values()] for own in (one, other))
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(*parts, strict=True))
