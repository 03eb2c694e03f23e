"""From a group's coefficients to its supports, and from their slopes back."""

import numpy as np
from scipy.linalg import block_diag

from ..rows.batch import Rows
from ..rows.indexing import CELLS, Array, chunks
from .kernel import Kernel
from .method import Supports, to_support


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
        """Return the (..., Q) coefficients that come closest to giving all rankers these."""
        return theta

    def supports(self, coefficients: Array, rows: Rows) -> Array:
        """Return the kernel's table for (B, Q) coefficients."""
        return to_support(self.log_supports(coefficients))

    def gradient(self, table: Array, rows: Rows) -> Array:
        """Turn the slopes of that table into those of the coefficients."""
        return table

    def scores(self, by_item: Array, rows: Rows) -> Array:
        """Turn rows' (B, K, R) slopes by item into their (B, Q, R) slopes."""
        return by_item

    def information(self, kernel: Kernel, supports: Supports, exact: bool) -> Array:
        """Return the (B, Q, Q) information."""
        return kernel.information(supports, exact=exact)


class Linear(Predictor):
    """Log-supports that are linear in covariates.

    The coefficients are a block of K for the `constants`, if any, and for each of `n_traits` of a
    ranker; and then one for each attribute, whose (K, A) means are `typical`. Where those differ
    from ranker to ranker, or there are traits, the rows carry them.
    """

    is_identity = False

    def __init__(self, typical: Array, n_traits: int, constants: bool) -> None:
        k, self._constants = len(typical), constants
        self.n_items, self.n_blocks = k, n_traits + constants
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
        """Return the (..., Q) coefficients that come closest to giving all rankers these."""
        if self._constants:
            return theta @ np.eye(self.n_items, self.size)
        return theta @ np.linalg.pinv(self._typical - self._typical.mean(axis=0), 1e-3).T

    def _covariates(self, rows: Rows) -> tuple[Array, Array]:
        """Return the rows' (R, blocks) multipliers of the blocks, and (R, K, A) attributes."""
        assert rows.panel is not None
        traits = rows.panel.traits
        return np.hstack(
            [np.ones((len(traits), int(self._constants))), traits]
        ), rows.panel.attributes

    def supports(self, coefficients: Array, rows: Rows) -> Array:
        """Return the kernel's table for (B, Q) coefficients: (B, R K) where rankers differ."""
        if not rows.is_personal:
            return super().supports(coefficients, rows)
        (traits, attributes), b = self._covariates(rows), len(coefficients)
        blocks, rest = np.split(coefficients, [self.n_items * self.n_blocks], axis=1)
        theta = traits @ blocks.reshape(b, self.n_blocks, self.n_items)
        theta += (
            (rest @ attributes.reshape(theta[0].size, -1).T).reshape(theta.shape)
            if rest.size
            else 0
        )
        return to_support(theta).reshape(b, -1)

    def gradient(self, table: Array, rows: Rows) -> Array:
        """Turn the slopes of that table into those of the coefficients."""
        if not rows.is_personal:
            return table @ self._typical
        (traits, attributes), b = self._covariates(rows), len(table)
        blocks = traits.T @ table.reshape(b, len(traits), -1)
        return np.hstack(
            [blocks.reshape(b, -1), table @ attributes.reshape(table.shape[1], attributes.shape[2])]
        )

    def scores(self, by_item: Array, rows: Rows) -> Array:
        """Turn rows' (B, K, R) slopes by item into their (B, Q, R) slopes."""
        if not rows.is_personal:
            return self._typical.T @ by_item
        traits, attributes = self._covariates(rows)
        blocks = [by_item * trait for trait in traits.T]
        return np.concatenate([*blocks, np.einsum("bkr,rka->bar", by_item, attributes)], axis=1)

    def design(self, rows: Rows, numbers: Array, items: Array) -> Array:
        """Return the (n, m, Q) weights of the coefficients in some rows' (n, m) items."""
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
        """Return the (B, Q, Q) information."""
        rows = kernel.rows
        if not rows.is_personal:
            return self._typical.T @ kernel.information(supports, exact=exact) @ self._typical
        table = np.zeros((rows.size, self.size, self.size))
        for part, weights in kernel.methods():
            hessian, m = (part.row_hessians(supports, exact) * weights).T, len(part.cells)
            hessian = (hessian + hessian.mT) * (1 - np.eye(m)) / 2
            within = hessian.sum(axis=2)[:, :, None] * np.eye(m) - hessian
            for sample in np.unique(part.samples):
                own = np.flatnonzero(part.samples == sample)
                for run in (own[piece] for piece in chunks(len(own), 4 * CELLS / (m * self.size))):
                    design = self.design(
                        rows, part.rows[run] % rows.n_rows, part.cells[:, run].T % rows.n_items
                    )
                    table[sample] += design.reshape(-1, self.size).T @ (
                        within[run] @ design
                    ).reshape(-1, self.size)
        return table
