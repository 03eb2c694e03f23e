"""Plots of results. Each takes and returns matplotlib axes, or else fills a figure."""

from ._covariates import coefficients, effects
from ._custom import means, performance
from ._explanations import comparison, preferences, sharpness
from ._factors import factors
from ._fit import order_uncertainty, support, t_matrix
from ._groups import criterion, groups
from ._misfit import bootstrap, half_normal, marginals, residuals
from ._posterior import credible, orders
from ._standings import standings, wins
from ._study import null_pvalues, power, recovery, study

__all__ = [
    "bootstrap",
    "coefficients",
    "comparison",
    "credible",
    "criterion",
    "effects",
    "factors",
    "groups",
    "half_normal",
    "marginals",
    "means",
    "null_pvalues",
    "order_uncertainty",
    "orders",
    "performance",
    "power",
    "preferences",
    "recovery",
    "residuals",
    "sharpness",
    "standings",
    "study",
    "support",
    "t_matrix",
    "wins",
]
