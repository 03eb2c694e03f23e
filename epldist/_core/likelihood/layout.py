"""Where each of a model's parameters lies, the way from them to supports, and the way back.

A model's P parameters are, in this order,

    b_1, ..., b_G   each group's Q coefficients, which the predictor turns into log-supports;
    G log-shares    if there are several groups: pi = softmax of them;
    Z blocks of G   with membership, what each of its columns adds to the log-shares;
    Lambda          with factors, the (D, K) loadings;
    eta             the C parameters of any curve: alpha = M softmax(X eta), X being its design.

Some blocks of them can be shifted by a constant with no effect. No base item is fixed for that:
fits centre the blocks, and add `shifts` to an information to make it invertible.

Only the products alpha_t b matter. The kernel gets them scaled to the sharpest stage, as
b max(alpha) and alpha / max(alpha), so that no power of a support can underflow.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from ..rows.batch import Rows
from ..rows.indexing import Array
from .method import MAX_LOG_RATIO, Supports, to_support
from .mixing import Mixing
from .predictor import Predictor

NO_MIXING = Mixing()


def _after(before: slice, size: int) -> slice:
    return slice(before.stop, before.stop + size)


class Curve(NamedTuple):
    """How the sharpness alpha runs over M stages. It is level after the first `seen`.

    "free" has a parameter for each stage, and "steady" one for a geometric rise or fall:

        free:  log alpha_t = eta_t + c,    steady:  log alpha_t = eta (t - 1) / (M - 2) + c.

    The constant c makes the mean of alpha 1, so that no stage is special and the supports stay
    finite where some stage is all noise.
    """

    kind: str
    n_slots: int
    seen: int

    @property
    def design(self) -> Array:
        """The (M, C) design X, for which log alpha = X eta + c."""
        stages = np.minimum(np.arange(self.n_slots), self.seen - 1)
        if self.kind == "free":
            return np.eye(self.seen)[stages]
        return stages[:, None] / (self.n_slots - 2)


class ParameterLayout:
    """The layout of a model's parameters: each group's coefficients, and whatever else it has.

    Attributes
    ----------
    size : int
        P.
    n_coefficients : int
        G Q.
    shares, of_membership, of_loadings, of_curve : slice
        The places of the other parameters. Any may be empty.
    n_components : int
        The sets of supports that rows are mixed over: the groups, or the factors' nodes.
    design : (M, C) float
        The curve's design, or an empty one.
    shifts : (P, P) float
        Ones on each block of parameters whose common shift changes nothing.
    is_basic_epl : bool
        Whether there is one group, with one support for every ranker and stage.
    """

    def __init__(
        self,
        predictor: Predictor,
        n_groups: int = 1,
        curve: Curve | None = None,
        mixing: Mixing = NO_MIXING,
    ) -> None:
        self.predictor, self.n_groups, self.curve, self.mixing = predictor, n_groups, curve, mixing
        self.n_factors = mixing.n_factors
        self.n_components = len(mixing.quadrature[0]) if self.n_factors else n_groups
        self.is_basic_epl = self.n_components == 1 and curve is None and predictor.is_identity
        self.design = np.zeros((0, 0)) if curve is None else curve.design
        self.n_coefficients = n_groups * predictor.size
        n_shares = n_groups if n_groups > 1 else 0
        self.shares = slice(self.n_coefficients, self.n_coefficients + n_shares)
        self.of_membership = _after(self.shares, mixing.n_traits * n_shares)
        self.of_loadings = _after(self.of_membership, self.n_factors * predictor.n_items)
        self.of_curve = _after(self.of_loadings, self.design.shape[1])
        self.size = self.of_curve.stop
        self.shifts: Array = predictor.shifts
        if self.size > predictor.size:
            self.shifts = block_diag(
                *[predictor.shifts] * n_groups,
                *[np.ones((n_shares, n_shares))] * (1 + mixing.n_traits),
                *[np.ones((predictor.n_items,) * 2)] * self.n_factors,
                np.full((self.design.shape[1],) * 2, curve is not None and curve.kind == "free"),
            )
        self._block_sizes = np.maximum(self.shifts.sum(axis=0), 1)

    def changed(self, **changes: Any) -> ParameterLayout:
        """Return the same layout, but for some of its arguments."""
        names = "predictor", "n_groups", "curve", "mixing"
        return ParameterLayout(**{name: getattr(self, name) for name in names} | changes)

    @classmethod
    def basic(cls, n_items: int, n_groups: int = 1) -> ParameterLayout:
        """Return the layout with a free support for each item and group."""
        return cls(Predictor(n_items), n_groups)

    def is_concave(self, rows: Rows) -> bool:
        """Say whether these rows take the fast path: complete rankings under the basic EPL.

        The log-likelihood is then concave in the log-supports. So it has one maximum, whether that
        is finite can be read from the counts, and gradients alone lead to it.
        """
        return self.is_basic_epl and rows.is_complete

    def with_groups(self, n_groups: int) -> ParameterLayout:
        """Return the same layout for another number of groups."""
        if n_groups == self.n_groups:
            return self
        return self.changed(n_groups=n_groups)

    def with_stages(self, n_stages: int | None = None) -> ParameterLayout:
        """Return the same layout for rows that tell of so many stages, or of all."""
        if self.curve is None:
            return self
        curve = self.curve._replace(seen=n_stages or self.curve.n_slots - 1)
        return self.changed(curve=curve)

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, apart from the orders: P, less one for each block.

        Two factors can be rotated with no effect, which takes one more.
        """
        n_blocks = round((self.shifts.diagonal() / self._block_sizes).sum())
        return self.size - n_blocks - self.n_factors * (self.n_factors - 1) // 2

    @property
    def n_without_covariates(self) -> int:
        """That number were each group to have a free support for each item."""
        own = self.predictor.n_items - 1 - ParameterLayout(self.predictor).n_parameters
        return self.n_parameters + self.n_groups * own

    def centred(self, parameters: Array) -> Array:
        """Return the equivalent parameters whose blocks have a mean of 0."""
        return parameters - parameters @ self.shifts / self._block_sizes

    def coefficients(self, parameters: Array) -> Array:
        """Return a view of the (S, G, Q) coefficients of (S, P) parameters, at a sharpness of 1."""
        return parameters[:, : self.n_coefficients].reshape(len(parameters), self.n_groups, -1)

    def log_shares(self, parameters: Array) -> Array:
        """Return the (S, G) logarithms of the groups' shares, at the mean of any covariates."""
        if self.n_groups == 1:
            return np.zeros((len(parameters), 1))
        return np.log(to_support(parameters[:, self.shares]))

    def membership(self, parameters: Array) -> Array:
        """Return a view of the (S, Z, G) effects of membership's columns on the log-shares."""
        return parameters[:, self.of_membership].reshape(len(parameters), -1, self.n_groups)

    def loadings(self, parameters: Array) -> Array:
        """Return a view of the (S, D, K) loadings, at a sharpness of 1."""
        shape = len(parameters), self.n_factors, self.predictor.n_items
        return parameters[:, self.of_loadings].reshape(shape)

    def sharpest_loadings(self, parameters: Array) -> Array:
        """Return the (S, D, K) loadings at the sharpest stage."""
        return self.loadings(parameters) * self.greatest_sharpness(parameters)

    def greatest_sharpness(self, parameters: Array) -> Array:
        """Return max(alpha) as (S, 1, 1), which is 1 with no dampening."""
        if self.curve is None:
            return np.ones((len(parameters), 1, 1))
        return np.asarray(self.sharpness(parameters).max(axis=1)[:, None, None])

    def log_priors(self, parameters: Array, rows: Rows) -> Array:
        """Return log pi, the components' shares before a row is seen: (S, C, 1), or (S, C, R)."""
        if self.n_factors:
            return np.tile(self.mixing.quadrature[1][:, None], (len(parameters), 1, 1))
        log_shares = self.log_shares(parameters)[:, :, None]
        if self.of_membership.start == self.of_membership.stop:
            return log_shares
        assert rows.members is not None
        return np.asarray(
            log_softmax(log_shares + self.membership(parameters).mT @ rows.members.T, axis=1)
        )

    def rotation(self, parameters: Array) -> Array:
        """Return the (P,) unit direction in which one model's two factors turn, or else zeros."""
        direction = np.zeros(self.size)
        if self.n_factors == 2:
            first, second = self.loadings(self.centred(parameters))[0]
            direction[self.of_loadings] = np.r_[second, -first]
        return direction / max(float(np.linalg.norm(direction)), 1e-9)

    def sharpest(self, parameters: Array) -> tuple[Array, Array | None]:
        """Return the (S, G, Q) coefficients b max(alpha), and any (S, M) alpha / max(alpha)."""
        if self.curve is None:
            return self.coefficients(parameters), None
        sharpness = self.sharpness(parameters)
        most = sharpness.max(axis=1, keepdims=True)
        return self.coefficients(parameters) * most[:, :, None], sharpness / most

    def sharpness(self, parameters: Array) -> Array:
        """Return the (S, M) sharpness alpha = M softmax(X eta), whose mean is 1."""
        return len(self.design) * to_support(parameters[:, self.of_curve] @ self.design.T)

    def supports(self, parameters: Array, rows: Rows) -> Supports:
        """Return what the kernel takes, component after component."""
        coefficients, sharpness = self.sharpest(parameters)
        table = self.predictor.supports(coefficients.reshape(-1, self.predictor.size), rows)
        if self.n_factors:
            offsets = self.mixing.quadrature[0] @ self.sharpest_loadings(parameters)
            # exp(theta + offset) as a product, which saves an exponential for each row and node.
            table = table.reshape(len(table), 1, -1, rows.n_items) * to_support(offsets)[:, :, None]
            table /= (table @ np.ones(rows.n_items))[..., None]
            table = np.maximum(table, np.exp(-MAX_LOG_RATIO), out=table)
            table = table.reshape(len(table) * self.n_components, -1)
        if sharpness is None:
            return Supports(table)
        return Supports(table, sharpness.repeat(self.n_components, axis=0))

    def through_factors(self, parameters: Array, by_node: Supports) -> tuple[Supports, Array]:
        """Add up the gradients g_c of the nodes, and return the (S, D K) gradient in the loadings.

        Node c has the log-supports theta + z_c Lambda, so the gradient in Lambda is sum(z_c g_c').
        """
        n_models, n_nodes, k = len(parameters), self.n_components, self.predictor.n_items
        table, by_stage = by_node
        by_item = table.reshape(n_models, n_nodes, -1, k).sum(axis=2)
        by_loading = self.mixing.quadrature[0].T @ by_item * self.greatest_sharpness(parameters)
        table = table.reshape(n_models, n_nodes, -1).sum(axis=1)
        if by_stage is not None:
            by_stage = by_stage.reshape(n_models, n_nodes, -1).sum(axis=1)
        return Supports(table, by_stage), by_loading.reshape(n_models, -1)

    def chain(
        self, parameters: Array, by_coefficient: Array, by_stage: Array | None
    ) -> tuple[Array, Array]:
        """Turn gradients in the results of `sharpest` into gradients in b and eta.

        Let a = max(alpha), which may be held fixed since it cancels in the likelihood. With u the
        gradient in a b, v_t that in alpha_t / a, and Xbar = sum_t alpha_t X_t / M,

            gradient in b = a u,    gradient in eta = sum_t v_t (alpha_t / a) (X_t - Xbar).

        Parameters
        ----------
        parameters : (S, P) float
        by_coefficient : (S, G, Q, n) float
            u, for each of n rows.
        by_stage : (S G, M, n) float or None
            v.

        Returns
        -------
        by_coefficient : (S, G, Q, n) float
        by_curve : (S, G, C, n) float
        """
        if self.curve is None or by_stage is None:
            return by_coefficient, by_coefficient[:, :, :0]
        n_models, n_groups, _, n_rows = by_coefficient.shape
        alpha = self.sharpness(parameters)
        a = alpha.max(axis=1)[:, None, None]
        centred_design = self.design - (alpha @ self.design / len(self.design))[:, None]
        jacobian = centred_design * alpha[:, :, None] / a
        by_curve = jacobian.mT[:, None] @ by_stage.reshape(n_models, n_groups, -1, n_rows)
        return by_coefficient * a[..., None], by_curve

    def sharpest_jacobians(self, parameters: Array) -> tuple[Array, Array]:
        """Return the Jacobians of what is reported for one model, for the delta method.

        With s the sharpest stage, and Xbar as in `chain`,

            d (alpha_s b) / d b               = alpha_s I,
            d (alpha_s b) / d eta             = alpha_s b (X_s - Xbar)',
            d log(alpha_t / alpha_s) / d eta  = X_t - X_s.

        Returns
        -------
        of_coefficients : (G Q, P) float
        of_log_sharpness : (M, P) float
        """
        of_coefficients = np.eye(self.n_coefficients, self.size)
        of_log_sharpness = np.zeros((len(self.design), self.size))
        if self.curve is not None:
            alpha = self.sharpness(parameters)[0]
            s = alpha.argmax()
            of_log_sharpness[:, self.of_curve] = self.design - self.design[s]
            growth = self.design[s] - alpha @ self.design / len(alpha)
            of_coefficients[:, self.of_curve] = parameters[0, : self.n_coefficients, None] * growth
            of_coefficients *= alpha[s]
        return of_coefficients, of_log_sharpness
