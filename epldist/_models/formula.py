"""Reading a formula: the columns that it needs, and how it uses each. None of it is run here."""

import ast
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from .._errors import InputError, printable, shown

# The contrasts whose meaning lies in the order of the levels, in formulaic's and patsy's names.
_ORDERED_CONTRASTS = {"poly", "diff", "helmert"}


class Use(NamedTuple):
    """How a formula uses a variable ``x``."""

    is_bare: bool  # only ever as x
    as_levels: bool  # C(x), and not C(x > 50)
    in_order: bool  # C(x, contr.poly)
    as_text: bool  # x == "a"
    as_it_is: bool  # I(x)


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
            f"the formula {shown(formula)} cannot be read ({first_line(error)}); write it as "
            "'price + C(sex)', with backticks around a name that has spaces or signs"
        ) from None
    if not isinstance(found, formulaic.SimpleFormula) or not variables_of(found):
        raise InputError(
            f"the formula {shown(formula)} must list covariates, such as 'price + C(sex)', with "
            "no ~ or |"
        )
    return found


def factors_of(formula: Any) -> Iterator[Any]:
    """Yield the factors of a parsed formula's terms."""
    for term in formula:
        yield from term.factors


def syntax_of(factor: Any) -> tuple[ast.expr, dict[str, str]]:
    """Return a factor's syntax tree, and the column behind each name that was in backticks."""
    from formulaic.utils.code import sanitize_variable_names

    if factor.eval_method.value == "lookup":
        return ast.Name("column"), {"column": factor.expr}
    aliases: dict[str, str] = {}
    code = sanitize_variable_names(factor.expr, {}, aliases)
    return ast.parse(code, mode="eval").body, aliases


def variables_of(formula: Any) -> list[str]:
    """Return the columns that a parsed formula needs, sorted."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.variables import Variable, get_expression_variables

    names = set()
    for factor in factors_of(formula):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            tree, aliases = syntax_of(factor)
            for found in get_expression_variables(ast.unparse(tree), {}, aliases):
                if Variable.Role.VALUE in found.roles and found.partition(".")[0] not in TRANSFORMS:
                    names.add(str(found))
    return sorted(names)


def use_of(formula: Any, name: str) -> Use:
    """Return how a parsed formula uses a variable."""
    is_bare, as_levels, in_order, as_text, as_it_is = True, False, False, False, False
    for factor in factors_of(formula):
        if factor.eval_method.value != "python":
            continue
        tree, aliases = syntax_of(factor)
        for node in ast.walk(tree):
            if _column(node, aliases) == name:
                is_bare = False
                as_it_is |= isinstance(node, ast.Call)
            elif _column(_argument_of("C", node), aliases) == name:
                as_levels = True
                in_order |= any(map(_is_ordered_contrast, ast.walk(node)))
            elif isinstance(node, ast.Compare):
                sides = [node.left, *node.comparators]
                is_compared = any(_column(side, aliases) == name for side in sides)
                as_text |= is_compared and any(map(_is_text, sides))
    return Use(is_bare, as_levels, in_order, as_text, as_it_is)


def column_of(factor: Any) -> str | None:
    """Return the column that a factor passes on unchanged, as ``x`` and ``C(x)`` do."""
    if factor.eval_method.value == "literal":
        return None
    tree, aliases = syntax_of(factor)
    return _column(_argument_of("C", tree) or tree, aliases)


def _column(node: ast.AST | None, aliases: dict[str, str]) -> str | None:
    """Return the column that ``x`` or ``I(x)`` names."""
    node = _argument_of("I", node) or node
    return aliases.get(node.id, node.id) if isinstance(node, ast.Name) else None


def _argument_of(function: str, node: ast.AST | None) -> ast.expr | None:
    """Return the data that a node hands to this function, if it calls it."""
    if not isinstance(node, ast.Call) or getattr(node.func, "id", None) != function:
        return None
    by_name = [keyword.value for keyword in node.keywords if keyword.arg == "data"]
    return next(iter([*node.args, *by_name]), None)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_ordered_contrast(node: ast.AST) -> bool:
    return getattr(node, "attr", getattr(node, "id", "")).lower() in _ORDERED_CONTRASTS


def first_line(error: Exception) -> str:
    """Return the start of another library's message."""
    return printable(str(error).strip().partition("\n")[0][:200])
