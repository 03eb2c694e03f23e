"""Which tests have a meaning for which data."""

from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.method import MOST_ITEMS_BY_STAGE
from .._core.rows.batch import Rows
from .._core.rows.design import Design
from .._data.rankings import Rankings
from .._errors import InputError
from .plugins import Choices

HIDDEN_POSITIONS = "it needs the counts of items in positions, which incomplete rankings hide"


def meaningless(rows: Rows, layout: ParameterLayout) -> dict[str, str]:
    """Return the built-in tests that cannot judge this model on these rows, with the reasons."""
    reasons = {"sharpness": "the model has a sharpness of its own"} if layout.curve else {}
    if layout.n_factors:
        reasons["t_min"] = "it holds only for rankers who are alike"
        reasons |= dict.fromkeys(("sharpness", "heterogeneity"), "it is not defined for factors")
    if rows.is_complete:
        return reasons | ({"t_min": "it is no sum over groups"} if layout.n_groups > 1 else {})
    reasons["t_min"] = HIDDEN_POSITIONS
    if rows.is_ragged:
        reasons["marginal"] = "a position means different things in subsets of different sizes"
    if rows.n_slots == 2:
        reasons |= dict.fromkeys(("top", "marginal"), "the fit to pairs matches its counts exactly")
        reasons |= dict.fromkeys(("iia", "iia_upper", "sharpness"), "pairs have only one stage")
    if rows.n_items > MOST_ITEMS_BY_STAGE:
        large = f"its table of pairs is too large beyond {MOST_ITEMS_BY_STAGE} items"
        reasons |= dict.fromkeys(("iia", "iia_upper", "heterogeneity"), large)
    return reasons


def usable(
    tests: Choices, reasons: dict[str, str], by_name: bool
) -> tuple[Choices, dict[str, str]]:
    """Leave meaningless tests out, or refuse them if asked for by name; return both parts."""
    left_out = {
        name: reasons[name] for name, own in tests.items() if name in reasons and own is None
    }
    for name, reason in left_out.items() if by_name else ():
        raise InputError(f"the test '{name}' has no meaning here: {reason}; leave it out")
    return {name: function for name, function in tests.items() if name not in left_out}, left_out


def require_testable(rows: Rows, layout: ParameterLayout) -> None:
    """Refuse rows that any such model fits exactly, where a p-value would measure only rounding."""
    if Design.pooled(rows).freedom <= layout.n_without_covariates:
        fewer = "try fewer groups, " if layout.n_groups > 1 else ""
        fewer = "try fewer factors, " if layout.n_factors else fewer
        raise InputError(
            "these rankings are too short to test: the supports alone can match them exactly, as "
            f"with first choices only; {fewer}use fit, or collect longer rankings"
        )


def require_basic_epl(data: Rankings, layout: ParameterLayout) -> None:
    """Refuse what the posterior does not cover."""
    if data._extras is not None:
        raise InputError(
            "the posterior takes no covariates, survey weights or clusters, nor membership or "
            "persons; read the rankings without them, or use the bootstrap"
        )
    if layout.curve:
        raise InputError(
            "the posterior is for the EPL with no dampening; drop --dampening, or use the bootstrap"
        )
