"""From a group's coefficients b to its log-supports theta, and the chain rule back.

Row r has theta_r = X_r b, for a (K, Q) design X_r. If the kernel gives it the score s_r and the
information H_r in theta, then those in b are X_r' s_r and X_r' H_r X_r.
"""

import numpy as np
from scipy.linalg import block_diag

from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, chunks
from .kernel import Kernel
from .method import Supports, information_from_hessian, to_support


class Predictor:
    """The identity: a coefficient is an item's log-support, for every ranker."""

    is_identity = True
    # The blocks of coefficients that have one for each item, and come first.
    n_blocks = 1

    def __init__(self, n_items: int) -> None:
        self.n_items = self.size = n_items
        # Ones on each block of coefficients whose common shift changes nothing.
        self.shifts: Array = np.ones((n_items, n_items))

    def renumbered(self, items: Array) -> "Predictor":
        """Return the same predictor, whose item i is `items[i]`."""
        return self

    def log_supports(self, coefficients: Array) -> Array:
        """Return the (..., K) log-supports of a typical ranker."""
        return coefficients

    def coefficients(self, theta: Array) -> Array:
        """Return the (..., Q) coefficients that are closest to log-supports `theta` for all."""
        return theta

    def supports(self, coefficients: Array, rows: Rows) -> Array:
        """Return the kernel's table for (B, Q) coefficients."""
        return to_support(self.log_supports(coefficients))

    def gradient(self, table: Array, rows: Rows) -> Array:
        """Turn the gradient in the log of that table into the (B, Q) gradient in b."""
        return table

    def scores(self, by_item: Array, rows: Rows) -> Array:
        """Turn rows' (B, K, R) scores in theta into their (B, Q, R) scores in b."""
        return by_item

    def information(self, kernel: Kernel, supports: Supports, exact: bool) -> Array:
        """Return the (B, Q, Q) information."""
        return kernel.information(supports, exact=exact)


class Linear(Predictor):
    """Log-supports that are linear in covariates.

    Ranker r, who has the traits z_r and sees the attributes x_ri in item i, gives it

        theta_ri = c_i + z_r' gamma_i + x_ri' beta.

    Under the forward order this is the rank-ordered logit (Beggs, Cardell and Hausman, 1981). The
    coefficients are a block of K for any constants c, a block of K for each trait, and then beta.

    Parameters
    ----------
    typical : (K, A) float
        The items' mean attributes. Where attributes differ from ranker to ranker, or there are
        traits, the rows carry them.
    n_traits : int
    constants : bool
        Whether there are constants c.
    """

    is_identity = False

    def __init__(self, typical: Array, n_traits: int, constants: bool) -> None:
        k = self.n_items = len(typical)
        self._constants = constants
        self.n_blocks = n_traits + constants
        self.size = k * self.n_blocks + typical.shape[1]
        self.shifts = block_diag(
            *[np.ones((k, k))] * self.n_blocks, np.zeros((typical.shape[1],) * 2)
        )
        # The (K, Q) design of a ranker whose traits are all 0.
        self._typical = np.hstack([np.eye(k, k * self.n_blocks) * constants, typical])

    def renumbered(self, items: Array) -> "Predictor":
        """Return the same predictor, whose item i is `items[i]`."""
        typical = self._typical[items, self.n_items * self.n_blocks :]
        return Linear(typical, self.n_blocks - self._constants, self._constants)

    def log_supports(self, coefficients: Array) -> Array:
        """Return the (..., K) log-supports of a typical ranker."""
        return coefficients @ self._typical.T

    def coefficients(self, theta: Array) -> Array:
        """Return the (..., Q) coefficients that are closest to log-supports `theta` for all."""
        if self._constants:
            return theta @ np.eye(self.n_items, self.size)
        return theta @ np.linalg.pinv(self._typical - self._typical.mean(axis=0), 1e-3).T

    def _covariates(self, rows: Rows) -> tuple[Array, Array]:
        """Return the (R, blocks) traits, led by 1 for any constants, and (R, K, A) attributes."""
        assert rows.panel is not None
        ones = np.ones((len(rows.panel.traits), int(self._constants)))
        return np.hstack([ones, rows.panel.traits]), rows.panel.attributes

    def supports(self, coefficients: Array, rows: Rows) -> Array:
        """Return the kernel's table for (B, Q) coefficients: (B, R K) where rankers differ."""
        if not rows.is_personal:
            return super().supports(coefficients, rows)
        n_samples = len(coefficients)
        traits, attributes = self._covariates(rows)
        blocks, beta = np.split(coefficients, [self.n_items * self.n_blocks], axis=1)
        theta = traits @ blocks.reshape(n_samples, self.n_blocks, self.n_items)
        if beta.size:
            theta += (beta @ attributes.reshape(theta[0].size, -1).T).reshape(theta.shape)
        return to_support(theta).reshape(n_samples, -1)

    def gradient(self, table: Array, rows: Rows) -> Array:
        """Turn the gradient in the log of that table into the (B, Q) gradient in b."""
        if not rows.is_personal:
            return table @ self._typical
        n_samples, n_cells = table.shape
        traits, attributes = self._covariates(rows)
        by_block = traits.T @ table.reshape(n_samples, len(traits), -1)
        by_beta = table @ attributes.reshape(n_cells, attributes.shape[2])
        return np.hstack([by_block.reshape(n_samples, -1), by_beta])

    def scores(self, by_item: Array, rows: Rows) -> Array:
        """Turn rows' (B, K, R) scores in theta into their (B, Q, R) scores in b."""
        if not rows.is_personal:
            return self._typical.T @ by_item
        traits, attributes = self._covariates(rows)
        blocks = [by_item * trait for trait in traits.T]
        return np.concatenate([*blocks, np.einsum("bkr,rka->bar", by_item, attributes)], axis=1)

    def design(self, rows: Rows, numbers: Array, items: Array) -> Array:
        """Return the (n, m, Q) designs X_r of the numbered rows, for their (n, m) items."""
        if not rows.is_personal:
            return self._typical[items]
        assert rows.panel is not None
        traits, attributes = self._covariates(rows.take(numbers))
        design = np.zeros((*items.shape, self.size))
        row, slot = np.ogrid[: len(items), : items.shape[1]]
        for block, trait in enumerate(traits.T):
            design[row, slot, block * self.n_items + items] = trait[:, None]
        design[:, :, self.n_blocks * self.n_items :] = attributes[row, items]
        return design

    def information(self, kernel: Kernel, supports: Supports, exact: bool) -> Array:
        """Return the (B, Q, Q) information, sum_r w_r X_r' H_r X_r."""
        rows = kernel.rows
        if not rows.is_personal:
            return self._typical.T @ kernel.information(supports, exact=exact) @ self._typical
        q = self.size
        information = np.zeros((rows.size, q, q))
        for method, weights in kernel.methods():
            by_row = information_from_hessian((method.row_hessians(supports, exact) * weights).T)
            rows_at_once = 4 * CELLS / (len(method.cells) * q)
            for sample in np.unique(method.samples):
                in_sample = np.flatnonzero(method.samples == sample)
                for chunk in chunks(len(in_sample), rows_at_once):
                    which = in_sample[chunk]
                    items = method.cells[:, which].T % rows.n_items
                    x = self.design(rows, method.rows[which] % rows.n_rows, items)
                    information[sample] += x.reshape(-1, q).T @ (by_row[which] @ x).reshape(-1, q)
        return information
