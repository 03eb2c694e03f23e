"""Moves of one group of a mixture, judged with the other groups held as they are.

Let B(r) be the probability of row r under the other groups. With the moved group's share pi,

    loglik = sum_r w_r log(pi P(r) + (1 - pi) B(r)).

A pass then costs one group and not G, and there are few parameters to fit. The other groups would
adapt, so this underrates every move, and serves only to pick those that are worth a whole fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from ..fitting.estimate import model_chunks
from ..fitting.maximise import maximise
from ..likelihood.method import MAX_LOG_RATIO
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array

# A move is fitted to this squared distance from its maximum, for at most so many steps.
_TOLERANCE = 0.2
_MOST_STEPS = 8


class _AmongOthers(NamedTuple):
    """S single groups, each beside the (S, R) `others`, log B. Parameters are b and logit pi."""

    likelihood: Likelihood
    others: Array

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """Return the log-likelihoods and their gradients."""
        rows, layout = self.likelihood.rows, self.likelihood.layout
        weights, logit = rows.weights[0], parameters[:, -1:]
        with_curve = self.likelihood.model.parameters.copy()
        with_curve[:, : layout.n_coefficients] = parameters[:, :-1]
        supports = layout.supports(with_curve, rows)
        logp, backward = self.likelihood.kernel.evaluate(supports)

        own = logp + log_expit(logit)
        mixed = np.logaddexp(own, self.others + log_expit(-logit))
        members = np.exp(own - mixed) * weights
        by_coefficient = layout.predictor.gradient(backward(members).table, rows)
        by_coefficient = by_coefficient * layout.greatest_sharpness(with_curve)[:, 0]
        by_logit = members.sum(axis=1, keepdims=True) - rows.total * expit(logit)
        in_range = supports.table.min(axis=1) > np.exp(-MAX_LOG_RATIO)
        return np.where(in_range, mixed @ weights, -np.inf), np.hstack([by_coefficient, by_logit])

    def inverse(self, parameters: Array) -> Array:
        """Refuse, since the walker's curvature is the only guide that these short fits get."""
        raise NotImplementedError

    def select(self, which: Array) -> _AmongOthers:
        """Return those with these sorted numbers."""
        return _AmongOthers(self.likelihood.select(which), self.others[which])


def fitted_alone(rows: Rows, walker: Model, joint: Array, inverse: Array, trials: Model) -> Model:
    """Refit the one group in which each trial differs from the walker, and its share.

    Parameters
    ----------
    rows : Rows
    walker : Model
    joint : (G, R) float
        The walker's log(pi_g P_g(r)).
    inverse : (P, P) float
        Its inverse information.
    trials : Model
    """
    layout, each = walker.layout, np.arange(len(trials.loglik))
    q, groups = layout.predictor.size, np.arange(layout.n_groups)
    differs = (trials.orders != walker.orders).any(axis=2)
    differs |= (trials.coefficients != walker.coefficients).any(axis=2)
    moved = differs.argmax(axis=1)

    # By group: the share and log B of the others, and the inverse information with those held.
    log_shares = layout.log_shares(walker.parameters)[0]
    rest = np.array([logsumexp(log_shares[groups != g]) for g in groups])
    others = np.array([logsumexp(joint[groups != g], axis=0) for g in groups]) - rest[:, None]
    own = np.c_[groups[:, None] * q + np.arange(q), layout.shares.start + groups]
    inverses = np.linalg.inv(np.linalg.inv(inverse)[own[:, :, None], own[:, None]])

    singles = trials.regrouped(moved[:, None])
    parameters = np.c_[singles.coefficients[:, 0], (log_shares - rest)[moved]]
    loglik = np.empty(len(each))
    for chunk in model_chunks(rows, singles):
        problem = _AmongOthers(Likelihood(rows, singles.take(chunk)), others[moved[chunk]])
        first_inverse = inverses[moved[chunk]]
        reached = maximise(problem, parameters[chunk], first_inverse, _TOLERANCE, _MOST_STEPS)
        parameters[chunk], loglik[chunk] = reached.parameters, reached.value

    fits = trials.take(each)._replace(loglik=loglik)
    fits.coefficients[each, moved] = parameters[:, :-1]
    fits.parameters[:, layout.shares] = log_shares
    fits.parameters[each, layout.shares.start + moved] = parameters[:, -1] + rest[moved]
    return fits
