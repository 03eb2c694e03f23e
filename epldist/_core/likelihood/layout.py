"""The layout of a model's numbers, and the way from them to what the kernel takes and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..rows.batch import Rows
from ..rows.indexing import Array
from .method import Supports, to_support
from .predictor import Predictor


class Curve(NamedTuple):
    """How the sharpness runs over M stages: "steady" or "free", and level after those `seen`.

    Its logarithm is linear in the curve's numbers. Its mean is 1, so that no stage is special and
    the supports stay finite where some stage is all noise.
    """

    kind: str
    n_slots: int
    seen: int

    @property
    def design(self) -> Array:
        """The (M, C) weights of the numbers in each stage's log-sharpness."""
        stages = np.minimum(np.arange(self.n_slots), self.seen - 1)
        return (
            np.eye(self.seen)[stages]
            if self.kind == "free"
            else stages[:, None] / (self.n_slots - 2)
        )


class ParameterLayout:
    """The layout of a model's *point*: each group's coefficients, any log-shares, and any curve."""

    def __init__(self, predictor: Predictor, n_groups: int = 1, curve: Curve | None = None) -> None:
        self.predictor, self.n_groups, self.curve = predictor, n_groups, curve
        self.design = np.zeros((0, 0)) if curve is None else curve.design
        self.n_coefficients, n = n_groups * predictor.size, self.design.shape[1]
        self.shares = slice(
            self.n_coefficients, self.n_coefficients + (n_groups if n_groups > 1 else 0)
        )
        self.size = self.shares.stop + n
        self.tail = slice(self.shares.stop, self.size)
        # One group, with one support for every ranker and stage.
        self.is_basic_epl = n_groups == 1 and curve is None and predictor.is_identity
        # Ones on each block of the point whose common shift changes nothing.
        self.shifts: Array = predictor.shifts
        if self.size > predictor.size:
            self.shifts = block_diag(
                *[predictor.shifts] * n_groups, np.zeros((self.size - self.n_coefficients,) * 2)
            )
            self.shifts[self.shares, self.shares] = 1
            self.shifts[self.tail, self.tail] = curve is not None and curve.kind == "free"
        self._block_sizes = np.maximum(self.shifts.sum(axis=0), 1)

    @classmethod
    def basic(cls, n_items: int, n_groups: int = 1) -> ParameterLayout:
        """Return the form with a free support for each item and group."""
        return cls(Predictor(n_items), n_groups)

    def is_concave(self, rows: Rows) -> bool:
        """Say whether these rows take the fast path: complete rankings under the basic EPL.

        The log-likelihood is then concave in the log-supports. So it has one maximum, whether that
        is finite can be read from the counts, and gradients alone lead to it.
        """
        return self.is_basic_epl and rows.is_complete

    def with_groups(self, n_groups: int) -> ParameterLayout:
        """Return the same form for another number of groups."""
        return (
            self
            if n_groups == self.n_groups
            else ParameterLayout(self.predictor, n_groups, self.curve)
        )

    def seeing(self, n_stages: int | None = None) -> ParameterLayout:
        """Return the same form for rows that tell of so many stages, or of all."""
        if self.curve is None:
            return self
        return ParameterLayout(
            self.predictor,
            self.n_groups,
            self.curve._replace(seen=n_stages or self.curve.n_slots - 1),
        )

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, apart from the orders."""
        return self.size - round((self.shifts.diagonal() / self._block_sizes).sum())

    @property
    def n_without_covariates(self) -> int:
        """That number were each group to have a free support for each item."""
        own = self.predictor.n_items - 1 - ParameterLayout(self.predictor).n_parameters
        return self.n_parameters + self.n_groups * own

    def centred(self, parameters: Array) -> Array:
        """Return the equivalent points whose blocks have a mean of 0."""
        return parameters - parameters @ self.shifts / self._block_sizes

    def coefficients(self, parameters: Array) -> Array:
        """Return a view of the (S, G, Q) coefficients of (S, P) points, at a sharpness of 1."""
        return parameters[:, : self.n_coefficients].reshape(len(parameters), self.n_groups, -1)

    def log_shares(self, parameters: Array) -> Array:
        """Return the (S, G) logarithms of the groups' shares."""
        if self.n_groups == 1:
            return np.zeros((len(parameters), 1))
        return np.log(to_support(parameters[:, self.shares]))

    def sharpest(self, parameters: Array) -> tuple[Array, Array | None]:
        """Return the coefficients at the sharpest stage, and the (S, M) sharpness against it."""
        if self.curve is None:
            return self.coefficients(parameters), None
        sharpness = self.sharpness(parameters)
        most = sharpness.max(axis=1, keepdims=True)
        return self.coefficients(parameters) * most[:, :, None], sharpness / most

    def sharpness(self, parameters: Array) -> Array:
        """Return the (S, M) sharpness, whose mean is 1."""
        return len(self.design) * to_support(parameters[:, self.tail] @ self.design.T)

    def supports(self, parameters: Array, rows: Rows) -> Supports:
        """Return what the kernel takes, group after group."""
        coefficients, sharpness = self.sharpest(parameters)
        table = self.predictor.supports(coefficients.reshape(-1, self.predictor.size), rows)
        return Supports(
            table, None if sharpness is None else sharpness.repeat(self.n_groups, axis=0)
        )

    def chain(self, parameters: Array, own: Array, by_stage: Array | None) -> tuple[Array, Array]:
        """Turn (S, G, Q, n) slopes at the sharpest stage into the point's, and add the curve's.

        Those come as (S, G, C, n) from the kernel's (S G, M, n) slopes by the sharpness.
        """
        if self.curve is None or by_stage is None:
            return own, own[:, :, :0]
        sharpness = self.sharpness(parameters)
        most = sharpness.max(axis=1)[:, None, None]
        centred = self.design - (sharpness @ self.design / len(self.design))[:, None]
        weights = (centred * sharpness[:, :, None] / most).mT[:, None]
        return own * most[..., None], weights @ by_stage.reshape(*own.shape[:2], -1, own.shape[3])

    def sharpest_jacobians(self, parameters: Array) -> tuple[Array, Array]:
        """Return the slopes, at a (1, P) point, of those coefficients and the log-sharpness."""
        by_coefficient = np.eye(self.n_coefficients, self.size)
        by_stage = np.zeros((len(self.design), self.size))
        if self.curve is not None:
            top = (sharpness := self.sharpness(parameters)[0]).argmax()
            by_stage[:, self.tail] = self.design - self.design[top]
            growth = self.design[top] - sharpness @ self.design / len(sharpness)
            by_coefficient[:, self.tail] = parameters[0, : self.n_coefficients, None] * growth
            by_coefficient *= sharpness[top]
        return by_coefficient, by_stage
