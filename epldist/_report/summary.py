"""Any result as the text, or the plain values, that the commands print."""

from typing import Any

import xarray as xr

from .._data.validation import check_level
from .._results.base_fit import BaseFit
from .._results.fit import as_dataset
from .._results.variables import require_whole
from .analysis_text import analysis_json, describe_analysis
from .findings.screen import Screen
from .study_json import study_json
from .study_measures import check_reference
from .study_text import describe_study


def summarise(
    results: xr.Dataset | BaseFit,
    level: float = 0.05,
    *,
    as_dict: bool = False,
    details: bool = False,
    reference: str | None = None,
) -> Any:
    """Describe a result as the command line does.

    Parameters
    ----------
    results : xarray.Dataset, Fit or MixtureFit
        Any of epldist's results.
    level : float
        The level of a study's tests. Intervals that are made from ``se`` have ``1 - level``.
    as_dict : bool
        Whether to return what ``--json`` prints, in place of text.
    details : bool
        Whether to give all the figures of a data set's analysis, and not one screen of findings.
    reference : str, optional
        In a study of estimates, the method that the others are compared with; by default the first.

    Returns
    -------
    str or dict
    """
    found, level = as_dataset(results), check_level(level)
    require_whole(found)
    check_reference(found, reference)
    if "study" in found.attrs:
        if as_dict:
            return study_json(found, level, reference)
        return describe_study(found, level, reference).text()
    if as_dict:
        return analysis_json(found)
    return describe_analysis(found).text() if details else Screen(found).text()
