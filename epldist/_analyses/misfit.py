"""Where a model fits badly: the tables of observed and expected counts, and their residuals."""

import numpy as np

from .._core.checks.residuals import Cells, pair_cells, position_cells, simulated_cells, tables
from .._core.rows.indexing import Array
from .eligibility import meaningless
from .goodness import Bootstrap


def simulated_tables(bootstrap: Bootstrap) -> list[str]:
    """Name the tables that have a meaning for the data, and no formula for their variance."""
    if bootstrap.fitted.hides_nothing:
        return []
    return (
        ["pairs"]
        if "marginal" in meaningless(bootstrap.mle.rows, bootstrap.mle.model.layout)
        else ["pairs", "marginal"]
    )


def residual_tables(bootstrap: Bootstrap, variances: dict[str, Array]) -> dict[str, Array]:
    """Return the variables of each table."""
    fitted, covariance = bootstrap.fitted, bootstrap.mle.covariance
    if fitted.hides_nothing:
        cells = {
            "marginal": position_cells(fitted, covariance),
            "pairs": pair_cells(fitted, covariance),
        }
    else:
        cells = {}
        for name, ((observed,), (expected,)) in tables(fitted, list(variances)).items():
            trials = expected + expected.mT if name == "pairs" else expected.sum(axis=0)
            cells[name] = simulated_cells(observed, expected, variances[name], trials)
    pairs = cells.pop("pairs")
    cells["paired"] = Cells(*(table[0] for table in pairs))
    if len(pairs.observed) > 1:
        # No pair is left at the last stage.
        fills = zip(pairs, (0, 0, np.nan), strict=True)
        cells["iia"] = Cells(*(np.concatenate([t, np.full_like(t[:1], fill)]) for t, fill in fills))
    return {
        f"{name}_{part}": table for name in cells for part, table in cells[name]._asdict().items()
    }
