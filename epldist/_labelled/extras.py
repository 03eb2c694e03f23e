"""What rankings can carry beside their order: covariates, survey weights and clusters."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.rows.indexing import Array
from .._errors import InputError, printable, shown


class Extras(NamedTuple):
    """Values for each row of some rankings.

    A variable of the `formula` is (R, 1) if it describes rankers, (1, K) if it describes items, and
    else (R, K). `columns` names the file's columns for "weights", "clusters", "item" and "ranker".
    """

    formula: str
    variables: dict[str, Array]
    weights: Array | None
    clusters: Array | None
    columns: dict[str, str]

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


def same_extras(one: Extras | None, other: Extras | None) -> bool:
    """Say whether two sets of rankings carry the same."""
    if (
        one is None
        or other is None
        or (one.formula, [*one.variables]) != (other.formula, [*other.variables])
    ):
        return one is other
    parts = ([own.weights, own.clusters, *own.variables.values()] for own in (one, other))
    return all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in zip(*parts, strict=True))


def formula_of(covariates: str | Iterable[str]) -> str:
    """Return a formula, given one or a list of columns."""
    if isinstance(covariates, str):
        return covariates
    if not isinstance(covariates, Iterable):
        raise InputError(
            f"covariates must be a formula or a list of columns, got {shown(covariates)}"
        )
    return " + ".join(name if name.isidentifier() else f"`{name}`" for name in map(str, covariates))


def parsed(formula: str) -> Any:
    """Parse a formula, which runs none of it."""
    import formulaic

    try:
        found = formulaic.Formula(formula)
    except Exception as error:  # its parser raises errors of many kinds
        raise InputError(
            f"the formula {shown(formula)} cannot be read ({_first_line(error)}); write it as "
            "'price + C(sex)', with backticks around a name that has spaces or signs"
        ) from None
    if not isinstance(found, formulaic.SimpleFormula) or not variables_of(found):
        raise InputError(
            f"the formula {shown(formula)} must list covariates, such as 'price + C(sex)', with "
            "no ~ or |"
        )
    return found


def variables_of(formula: Any) -> list[str]:
    """Return the columns that a parsed formula needs, sorted."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.variables import Variable, get_expression_variables

    names = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            from formulaic.utils.code import sanitize_variable_names

            aliases: dict[str, str] = {}
            code = sanitize_variable_names(factor.expr, {}, aliases)
            values = (
                v
                for v in get_expression_variables(code, {}, aliases)
                if Variable.Role.VALUE in v.roles
            )
            names |= {str(v) for v in values if str(v).partition(".")[0] not in TRANSFORMS}
    return sorted(names)


def evaluated(formula: Any, variables: Mapping[str, Array], rows: Array, items: Array) -> Any:
    """Return the model matrix of a formula, or of an earlier matrix's spec, at these cells."""
    from formulaic.errors import DataMismatchWarning

    frame = pd.DataFrame(
        {name: v[rows % v.shape[0], items % v.shape[1]] for name, v in variables.items()}
    )
    try:
        with (
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
            np.errstate(all="ignore"),
        ):
            return formula.get_model_matrix(frame, context={}, na_action="ignore", output="numpy")
    except Exception as error:  # the user's own code runs here
        raise InputError(
            f"the formula cannot be computed ({_first_line(error)}); correct it"
        ) from None


def _first_line(error: Exception) -> str:
    return printable(str(error).strip().partition("\n")[0][:200])
