"""Where a model fits badly: the tables of observed and expected counts, and their residuals."""

from functools import partial

import numpy as np

from .._core.batch import Array
from .._core.bootstrap import Null, squared_gaps
from .._core.mixture_bootstrap import MixtureNull
from .._core.residuals import Cells, pair_cells, position_cells, simulated_cells, tables
from .._core.statistics import Fitted
from .analysis import Analysis
from .costs import null_seconds
from .eligibility import meaningless

# Enough to give a standard deviation within 7%.
_N_REPLICATES = 100


def residual_tables(
    analysis: Analysis, fitted: Fitted, null: Null | MixtureNull, seed: int
) -> dict[str, Array]:
    """Return the variables of each table that has a meaning for the data."""
    if isinstance(null, Null) and fitted.hides_nothing:
        cells = {
            "marginal": position_cells(fitted, null.covariance),
            "pairs": pair_cells(fitted, null.covariance),
        }
    else:
        by_position = "marginal" not in meaningless(analysis.batch)
        kernel = partial(squared_gaps, null, by_position, (seed, "residuals"))
        seconds = null_seconds(null, ["support"], {})
        blocks = analysis.blocks(kernel, _N_REPLICATES, seconds, "replicates of the residuals")
        cells = {
            name: simulated_cells(
                observed[0], expected[0], np.sum([b[name] for b in blocks], axis=0) / _N_REPLICATES
            )
            for name, (observed, expected) in tables(fitted, by_position).items()
        }
    pairs = cells.pop("pairs")
    cells["paired"] = Cells(*(table[0] for table in pairs))
    if len(pairs.observed) > 1:
        # No pair is left at the last stage.
        fills = zip(pairs, (0, 0, np.nan), strict=True)
        cells["iia"] = Cells(*(np.concatenate([t, np.full_like(t[:1], fill)]) for t, fill in fills))
    return {
        f"{name}_{part}": table for name in cells for part, table in cells[name]._asdict().items()
    }
