"""Fit and check the Extended Plackett-Luce ranking model, and run simulation studies of it."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import BoundaryWarning, InputError, RunError
from ._version import __version__

if _TYPE_CHECKING:
    from ._execution.check import check
    from ._execution.results import open_results, save_results
    from ._execution.study import regenerate, run_study
    from ._execution.uncertainty import bootstrap_fit, likelihood_ratio_test
    from ._labelled.fitting import Fit, fit
    from ._labelled.model import EPL
    from ._labelled.models import simulate
    from ._labelled.order import reference_order, t_matrix
    from ._labelled.rankings import Rankings
    from ._presentation.report import write_report
    from ._presentation.summaries import recovery_rates, rejection_rates
    from ._reading.read import read_rankings

# Loaded on first use, so that `epldist --help` does not wait for numpy, Dask and xarray.
_HOMES = {
    "EPL": "_labelled.model",
    "Fit": "_labelled.fitting",
    "Rankings": "_labelled.rankings",
    "bootstrap_fit": "_execution.uncertainty",
    "check": "_execution.check",
    "fit": "_labelled.fitting",
    "likelihood_ratio_test": "_execution.uncertainty",
    "open_results": "_execution.results",
    "read_rankings": "_reading.read",
    "recovery_rates": "_presentation.summaries",
    "reference_order": "_labelled.order",
    "regenerate": "_execution.study",
    "rejection_rates": "_presentation.summaries",
    "run_study": "_execution.study",
    "save_results": "_execution.results",
    "simulate": "_labelled.models",
    "t_matrix": "_labelled.order",
    "write_report": "_presentation.report",
}

__all__ = [
    "EPL",
    "BoundaryWarning",
    "Fit",
    "InputError",
    "Rankings",
    "RunError",
    "__version__",
    "bootstrap_fit",
    "check",
    "fit",
    "likelihood_ratio_test",
    "open_results",
    "read_rankings",
    "recovery_rates",
    "reference_order",
    "regenerate",
    "rejection_rates",
    "run_study",
    "save_results",
    "simulate",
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
