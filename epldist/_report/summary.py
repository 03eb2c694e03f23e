"""Any result as the text, or the plain values, that the commands print."""

from typing import Any

import xarray as xr

from .._labelled.described import Estimated
from .._labelled.fitting import as_dataset
from .._labelled.validation import check_level
from .._labelled.variables import require_whole
from .analysis_text import analysis_json, describe_analysis
from .study_text import describe_study, study_json


def summarise(
    results: xr.Dataset | Estimated, level: float = 0.05, *, as_dict: bool = False
) -> Any:
    """Describe a result as the command line does.

    Parameters
    ----------
    results : xarray.Dataset, Fit or MixtureFit
        Any of epldist's results.
    level : float
        The level of a power study's rejection rates.
    as_dict : bool
        Whether to return what ``--json`` prints, in place of text.

    Returns
    -------
    str or dict
    """
    found, level = as_dataset(results), check_level(level)
    require_whole(found)
    if "study" in found.attrs:
        return study_json(found, level) if as_dict else describe_study(found, level).text()
    return analysis_json(found) if as_dict else describe_analysis(found).text()
