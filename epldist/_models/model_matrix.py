"""Computing a formula's columns, so that a ranker gets the same values in any batch.

formulaic remembers what ``center(x)`` subtracted, but works out the mean in ``I(x - np.mean(x))``
anew for each batch. Such summaries are therefore held at the values that they had in the fit.
"""

import ast
import hashlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._errors import InputError, shown
from .formula import column_of, factors_of, first_line, syntax_of


class Recipe(NamedTuple):
    """How to compute a fit's columns for other rankers.

    `spec` is formulaic's, with the names of `summaries` in place of the expressions that gave
    them. A term that is `unstable` depends on the other rows even so, as a rank does, and can be
    computed only for the fitted rows, which have this `fingerprint`.
    """

    spec: Any
    summaries: dict[str, Any]
    unstable: str = ""
    fingerprint: str = ""


def cell_frame(
    variables: Mapping[str, Array], rows: Array, items: Array, orders: Mapping[str, Sequence[Any]]
) -> pd.DataFrame:
    """Return the variables at these cells. Those that have `orders` become Categoricals."""
    frame = pd.DataFrame(
        {name: v[rows % v.shape[0], items % v.shape[1]] for name, v in variables.items()}
    )
    for name, order in orders.items():
        frame[name] = pd.Categorical(frame[name], order, ordered=True)
    return frame


def evaluated(formula: Any, frame: pd.DataFrame, summaries: Mapping[str, Any] | None = None) -> Any:
    """Return the model matrix of a formula, or of an earlier matrix's spec."""
    from formulaic.errors import DataMismatchWarning

    try:
        with (
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
            np.errstate(all="ignore"),
        ):
            return formula.get_model_matrix(
                frame, context=dict(summaries or {}), na_action="ignore", output="numpy"
            )
    except Exception as error:  # the user's own code runs here
        raise InputError(
            f"the formula cannot be computed ({first_line(error)}); correct it"
        ) from None


def recipe_of(matrix: Any, frame: pd.DataFrame) -> Recipe:
    """Return the recipe of a matrix that was just computed from the fitted rows."""
    spec = matrix.model_spec
    if not _computed_factors(spec):
        return Recipe(spec, {})
    formula, summaries = _with_summaries_held(spec.formula, frame)
    try:
        held = evaluated(formula, frame, summaries).model_spec if summaries else spec
        unstable = _unstable_term(spec, Recipe(held, summaries), frame, np.asarray(matrix, float))
    except InputError:
        unstable = _computed_factors(spec)[0].expr
    return Recipe(spec, {}, unstable, _fingerprint(frame)) if unstable else Recipe(held, summaries)


def recipe_without_rows(spec: Any, frame: pd.DataFrame) -> Recipe:
    """Return the recipe of a fit that kept no summaries, as in release 3, judged on new rows."""
    from formulaic.parser.types import Term

    for factor in _computed_factors(spec):
        methods = {getattr(node, "attr", "") for node in ast.walk(syntax_of(factor)[0])}
        if "groupby" in methods or _with_summaries_held([Term([factor])], frame)[1]:
            return Recipe(spec, {}, factor.expr)
    if not _computed_factors(spec):
        return Recipe(spec, {})
    # Even a single row shows a rank or a running sum, once it has a twin.
    twice = pd.concat([frame, frame], ignore_index=True)
    values = np.asarray(evaluated(spec, twice), float)
    return Recipe(spec, {}, _unstable_term(spec, Recipe(spec, {}), twice, values))


def followed(recipe: Recipe, frame: pd.DataFrame) -> Any:
    """Return the model matrix of new rows."""
    if recipe.unstable and _fingerprint(frame) != recipe.fingerprint:
        raise InputError(
            f"{shown(recipe.unstable)} depends on the other rows, so it has no value for new ones; "
            "compute it as a column, or use center() or scale(), and fit again"
        )
    return evaluated(recipe.spec, frame, recipe.summaries)


def _computed_factors(spec: Any) -> list[Any]:
    """Return the factors that are more than a column or its levels."""
    coded = (f for f in factors_of(spec.formula) if f.eval_method.value == "python")
    return [factor for factor in coded if column_of(factor) is None]


def _fingerprint(frame: pd.DataFrame) -> str:
    hashes = pd.util.hash_pandas_object(frame, index=False)
    return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()


def _unstable_term(spec: Any, recipe: Recipe, frame: pd.DataFrame, values: Array) -> str:
    """Name a term of `spec` whose `values` the recipe does not give again in other batches."""
    n = len(frame)
    some = np.unique(np.linspace(0, n - 1, 200).astype(int))
    batches = [some[::-1], some[: (len(some) + 1) // 2], some[-1:]]
    # A row by itself is its own median, so the extremes show a comparison with any such thing.
    for column in values.T[np.ptp(values, axis=0) > 0][:10]:
        batches += [column.argmin(keepdims=True), column.argmax(keepdims=True)]
    tolerance = 1e-9 * np.abs(np.nan_to_num(values)).max(axis=0)
    for rows in batches:
        again = evaluated(recipe.spec, frame.iloc[rows].reset_index(drop=True), recipe.summaries)
        agrees = np.isclose(np.asarray(again, float), values[rows], 0, tolerance, equal_nan=True)
        for term, columns in spec.term_indices.items():
            if not agrees[:, columns].all():
                return str(term)
    return ""


def _with_summaries_held(formula: Any, frame: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
    """Return a formula with a name in place of each summary of the rows, and those summaries."""
    from formulaic import SimpleFormula
    from formulaic.parser.types import Factor, Term

    summaries: dict[str, Any] = {}
    held = {}
    for factor in dict.fromkeys(factors_of(formula)):
        held[factor] = factor
        if factor.eval_method.value == "python":
            tree, aliases = syntax_of(factor)
            n_before = len(summaries)
            tree = _Holder(frame, aliases, summaries).visit(tree)
            if len(summaries) > n_before:
                held[factor] = Factor(ast.unparse(tree), eval_method="python")
    terms = [Term([held[factor] for factor in term.factors]) for term in formula]
    return SimpleFormula(terms, _ordering="none"), summaries


class _Holder(ast.NodeTransformer):
    """Replaces each call that uses the rows but gives no value for each, and keeps its result."""

    def __init__(
        self, frame: pd.DataFrame, aliases: dict[str, str], summaries: dict[str, Any]
    ) -> None:
        self._n_rows, self._aliases, self._summaries = len(frame), aliases, summaries
        self._columns = dict(frame.items()) | {new: frame[old] for new, old in aliases.items()}

    def visit(self, node: ast.AST) -> Any:
        """Return the node with its summaries replaced."""
        if isinstance(node, ast.Name) and node.id in self._aliases:
            return ast.Name(f"`{self._aliases[node.id]}`")
        if not isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            return self.generic_visit(node)
        if (summary := self._summary(node)) is None:
            return self.generic_visit(node)
        name = f"_summary_{len(self._summaries)}"
        self._summaries[name] = summary
        return ast.Name(name)

    def _summary(self, node: ast.expr) -> Any:
        from formulaic.transforms import TRANSFORMS

        if not any(getattr(part, "id", None) in self._columns for part in ast.walk(node)):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                # This is a part of the formula, which is run in any case.
                value = eval(ast.unparse(node), TRANSFORMS | self._columns)
        except Exception:  # it cannot stand alone, such as the body of a lambda
            return None
        if isinstance(value, int | float | str | np.generic):
            return value
        is_short = isinstance(value, np.ndarray | list) and np.shape(value)[:1] != (self._n_rows,)
        return value if is_short else None
