"""The criteria that compare fitted models.

With log-likelihood L, P parameters, N rankers and a design effect D,

    AIC = -2 L / D + 2 P                    (Akaike, 1974)
    BIC = -2 L / D + P log N                (Schwarz, 1978)
    criterion = BIC + 2 S log O

where S orders were searched, one for each group or none, each among the O that the rows can tell
apart: K! for complete rankings of K items. That is BIC under a uniform prior on the orders.

D says by how much weights or clusters inflate differences in L. With clusters N is divided by it
too, since their rankings are worth only so many independent ones.

With persons N counts the people. Groups and factors model what a person's rankings share, so D
allows only for weights, and for clusters of several people.
"""

import math

from .._core.likelihood.model import Model
from .._core.orders.space import n_choices
from .._core.rows.batch import Rows


def inflation(rows: Rows) -> float:
    """Return D: the clusters' design effect, or else the mean squared survey weight."""
    if rows.clusters is not None and rows.persons is None:
        return rows.design_effect
    return rows.design_effect * rows.weighting_effect


def aic(rows: Rows, model: Model) -> float:
    """Return Akaike's criterion, which counts all parameters but the orders."""
    return _deviance(rows, model) + 2 * model.layout.n_parameters


def bic(rows: Rows, model: Model) -> float:
    """Return the Bayesian criterion, which counts all parameters but the orders."""
    n = max(1.0, rows.n_units / rows.design_effect)
    return _deviance(rows, model) + model.layout.n_parameters * math.log(n)


def criterion(rows: Rows, model: Model, searched: bool) -> float:
    """Return BIC + 2 S log O, by which models are chosen; lower is better."""
    n_orders = n_choices(rows) if searched else 1
    return bic(rows, model) + 2 * model.layout.n_groups * math.log(n_orders)


def _deviance(rows: Rows, model: Model) -> float:
    return float(-2 * model.loglik[0] / inflation(rows))
