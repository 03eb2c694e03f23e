"""Fit and check the Extended Plackett-Luce ranking model, and run simulation studies of it."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import BoundaryWarning, ConvergenceWarning, InputError, ReadingWarning, RunError
from ._pickles import forward_old_modules as _forward_old_modules
from ._version import __version__

_forward_old_modules()

if _TYPE_CHECKING:
    from ._analyses.analysis import merge_results
    from ._analyses.bayes import sample_posterior
    from ._analyses.check import check
    from ._analyses.comparison import compare
    from ._analyses.groups import fit_mixture
    from ._analyses.order import reference_order, t_matrix
    from ._analyses.single import fit
    from ._analyses.standings import standings
    from ._analyses.uncertainty import bootstrap_fit, likelihood_ratio_test
    from ._data.rankings import Rankings
    from ._models.mixture_model import Mixture
    from ._models.model import EPL
    from ._models.simulation import simulate
    from ._reading.read import read_rankings
    from ._report.page import write_report
    from ._report.summary import summarise
    from ._results.fit import Fit
    from ._results.mixture_fit import MixtureFit
    from ._storage.results import save_results
    from ._studies.opening import open_results
    from ._studies.performance import performance
    from ._studies.rates import recovery_rates, rejection_rates, study_means
    from ._studies.regenerate import regenerate
    from ._studies.runner import run_study

# Loaded on first use, so that `epldist --help` does not wait for numpy, Dask and xarray.
_HOMES = {
    "EPL": "_models.model",
    "Fit": "_results.fit",
    "Mixture": "_models.mixture_model",
    "MixtureFit": "_results.mixture_fit",
    "Rankings": "_data.rankings",
    "bootstrap_fit": "_analyses.uncertainty",
    "check": "_analyses.check",
    "compare": "_analyses.comparison",
    "fit": "_analyses.single",
    "fit_mixture": "_analyses.groups",
    "likelihood_ratio_test": "_analyses.uncertainty",
    "merge_results": "_analyses.analysis",
    "open_results": "_studies.opening",
    "performance": "_studies.performance",
    "read_rankings": "_reading.read",
    "recovery_rates": "_studies.rates",
    "reference_order": "_analyses.order",
    "regenerate": "_studies.regenerate",
    "rejection_rates": "_studies.rates",
    "run_study": "_studies.runner",
    "sample_posterior": "_analyses.bayes",
    "save_results": "_storage.results",
    "simulate": "_models.simulation",
    "standings": "_analyses.standings",
    "study_means": "_studies.rates",
    "summarise": "_report.summary",
    "t_matrix": "_analyses.order",
    "write_report": "_report.page",
}

__all__ = [
    "EPL",
    "BoundaryWarning",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Mixture",
    "MixtureFit",
    "Rankings",
    "ReadingWarning",
    "RunError",
    "__version__",
    "bootstrap_fit",
    "check",
    "compare",
    "fit",
    "fit_mixture",
    "likelihood_ratio_test",
    "merge_results",
    "open_results",
    "performance",
    "read_rankings",
    "recovery_rates",
    "reference_order",
    "regenerate",
    "rejection_rates",
    "run_study",
    "sample_posterior",
    "save_results",
    "simulate",
    "standings",
    "study_means",
    "summarise",
    "t_matrix",
    "write_report",
]


def __getattr__(name: str) -> object:
    if name == "plots":
        return _import_module(".plots", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'epldist' has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
