"""Log-supports under a normal prior, whose standard deviation the data choose (empirical Bayes).

The K log-supports theta are independent N(0, sigma^2). The likelihood ignores their mean, so the
posterior mode is centred. Any other coefficients keep the weak prior. With H the information at
the mode, and Lambda the prior's precision, the Laplace approximation gives

    posterior = N(mode, (H + Lambda)^-1),
    log evidence = loglik - mode' Lambda mode / 2 + (log det Lambda - log det(H + Lambda)) / 2,

and sigma maximises that evidence. Under the forward and backward orders the log-likelihood is
concave, ties included, so there is one mode for each sigma.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use
from scipy.linalg import cho_factor, cho_solve

from ..likelihood.layout import ParameterLayout
from ..likelihood.model import Likelihood, Model
from ..rows.batch import Rows
from ..rows.indexing import Array
from .estimate import RIDGE

# The range in which sigma is sought. At its foot the items are as good as equal.
LEAST_SD, MOST_SD = 0.01, 20.0
WEAK_SD = RIDGE**-0.5
# A mode is reached within this squared distance, in standard errors.
_TOLERANCE = 1e-9
_MOST_STEPS = 200
_LONGEST_STEP = 3.0


class Posterior(NamedTuple):
    """The normal approximation to the posterior of the P coefficients, the K log-supports first."""

    mode: Array
    # The upper Cholesky factor of H + Lambda, and the diagonal of Lambda.
    root: Array
    precision: Array
    prior_sd: float
    log_evidence: float
    converged: bool

    @property
    def covariance(self) -> Array:
        """(H + Lambda)^-1."""
        return np.asarray(cho_solve((self.root, False), np.eye(len(self.mode))))

    def widened(self, score_products: Array, n_clusters: int) -> Array:
        """Return the covariance, widened along the contrasts that clusters inflate the most.

        One design effect serves all contrasts, though clusters may bear on a few far more. With J
        the clusters' `score_products`, the eigenvalues of (H + Lambda)^-1 (J + Lambda) are the
        ratios of the sandwich's variances to the posterior's. By chance they reach about
        (1 + sqrt(P / n))^2 with n clusters (Marchenko and Pastur), so only larger ones are kept.
        """
        size = len(self.mode)
        inverse_root = np.linalg.inv(np.triu(self.root))
        middle = score_products + np.diag(self.precision)
        ratios, axes = np.linalg.eigh(inverse_root.T @ middle @ inverse_root)
        by_chance = (1 + np.sqrt(size / n_clusters)) ** 2
        directions = inverse_root @ axes
        return np.asarray(directions * np.where(ratios > by_chance, ratios, 1) @ directions.T)


class Shrinkage:
    """Finds the posterior of one group's coefficients at an order, for any sigma."""

    def __init__(self, rows: Rows, layout: ParameterLayout, rho: Array) -> None:
        start = Model.of(layout, rho[None, None], np.zeros((1, 1, layout.size)))
        self._likelihood = Likelihood(rows, start)
        self._n_items = rows.n_items
        # Each search for a mode starts from the last.
        self._mode = start.parameters[0]
        self._information = self._likelihood.information(start.parameters)[0]

    def best(self) -> Posterior:
        """Return the posterior at the sigma with the highest evidence."""
        found = scipy.optimize.minimize_scalar(
            lambda log_sd: -self.posterior(np.exp(log_sd)).log_evidence,
            bounds=np.log([LEAST_SD, MOST_SD]),
            method="bounded",
            options={"xatol": 1e-3},
        )
        return self.posterior(float(np.exp(found.x)))

    def posterior(self, prior_sd: float) -> Posterior:
        """Return the posterior at this sigma, by Newton's method."""
        precision = np.full(len(self._mode), RIDGE)
        precision[: self._n_items] = prior_sd**-2
        value, gradient = self._log_posterior(self._mode, precision)
        root = self._root(precision)
        distance = np.inf
        for _ in range(_MOST_STEPS):
            step = cho_solve((root, False), gradient, check_finite=False)
            distance, before = float(step @ gradient), distance
            if distance < _TOLERANCE:
                break
            # The information costs far more than a gradient, so it is kept while it serves well.
            if distance > before / 5:
                root = self._root(precision, afresh=True)
                step = cho_solve((root, False), gradient, check_finite=False)
            step /= max(1, np.abs(step).max() / _LONGEST_STEP)
            value, gradient = self._advance(step, value, precision)
        root = self._root(precision, afresh=True)
        log_evidence = value + np.log(precision).sum() / 2 - np.log(root.diagonal()).sum()
        return Posterior(
            self._mode, root, precision, prior_sd, float(log_evidence), distance < 1e-4
        )

    def _advance(self, step: Array, value: float, precision: Array) -> tuple[float, Array]:
        """Take a step, halved until it loses nothing; return the new value and gradient."""
        for _ in range(30):
            new_value, gradient = self._log_posterior(self._mode + step, precision)
            if new_value >= value - 1e-12 * abs(value):
                break
            step = step / 2
        self._mode = self._mode + step
        return new_value, gradient

    def _log_posterior(self, b: Array, precision: Array) -> tuple[float, Array]:
        """Return loglik(b) - b' Lambda b / 2, and its gradient."""
        loglik, gradient = self._likelihood.loglik_and_gradient(b[None])
        assert loglik is not None
        return float(loglik[0] - precision @ b**2 / 2), gradient[0] - precision * b

    def _root(self, precision: Array, afresh: bool = False) -> Array:
        if afresh:
            self._information = self._likelihood.information(self._mode[None])[0]
        return np.asarray(cho_factor(self._information + np.diag(precision))[0])
