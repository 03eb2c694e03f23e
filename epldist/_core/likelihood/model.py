"""The model, and the log-likelihood of its parameters with its derivatives.

A model has G groups, each with a share pi_g, an order and coefficients; one group is the EPL. With
P_g(r) the probability of row r in group g, and w_r the row's weight,

    loglik = sum_r w_r log(sum_g pi_g P_g(r)).

A ranker's group is hidden. Its probability given the row is the responsibility

    z_gr = pi_g P_g(r) / sum_h pi_h P_h(r),

and the gradient in a group's coefficients is that of one EPL whose rows have the weights w_r z_gr.
The package's docstring gives P_g(r), and the letters for shapes. `mixing` widens groups to the
nodes of factors, shares to membership and rows to persons; the formulas here then hold as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..rows.batch import Rows
from ..rows.indexing import Array
from .kernel import Kernel
from .layout import ParameterLayout
from .method import MAX_LOG_RATIO, Supports, to_support
from .mixing import ROUGH_GRID, Units
from .shared import Choices, SharedKernel

_DIFFERENCE_STEP = 1e-4
_SCORE_STEP = 1e-6
# A rough information needs only so many rows for each parameter.
_ROWS_PER_PARAMETER = 40


class Model(NamedTuple):
    """S models whose parameters have the same layout.

    Attributes
    ----------
    layout : ParameterLayout
    orders : (S, G, M) int
        The position that each group fills at each stage.
    parameters : (S, P) float
    loglik : (S,) float
        NaN until it is computed.
    """

    layout: ParameterLayout
    orders: Array
    parameters: Array
    loglik: Array

    @classmethod
    def of(
        cls,
        layout: ParameterLayout,
        orders: Array,
        coefficients: Array,
        shares: Array | None = None,
    ) -> Model:
        """Build models from their groups, with any curve of sharpness level.

        Parameters
        ----------
        layout : ParameterLayout
            For any number of groups.
        orders : (S, G, M) int
        coefficients : (S, G, Q) float
        shares : (S, G) float, optional
            The logarithms of the groups' shares, which are otherwise equal.
        """
        layout = layout.with_groups(orders.shape[1])
        parameters = np.zeros((len(orders), layout.size))
        parameters[:, : layout.n_coefficients] = coefficients.reshape(len(orders), -1)
        if shares is not None and layout.n_groups > 1:
            parameters[:, layout.shares] = shares
        return cls(layout, orders, parameters, np.full(len(orders), np.nan))

    @classmethod
    def joined(cls, *sets: Model) -> Model:
        """Return several sets of models as one."""
        orders = np.concatenate([models.orders for models in sets])
        parameters = np.concatenate([models.parameters for models in sets])
        loglik = np.concatenate([models.loglik for models in sets])
        return cls(sets[0].layout, orders, parameters, loglik)

    def take(self, which: Array | slice | Sequence[int]) -> Model:
        """Return some of them: copies, unless `which` is a slice."""
        return Model(self.layout, self.orders[which], self.parameters[which], self.loglik[which])

    def put(self, which: Array, others: Model) -> None:
        """Replace some of the models. Of several for one place, the last stays."""
        self.orders[which] = others.orders
        self.parameters[which] = others.parameters
        self.loglik[which] = others.loglik

    def regrouped(self, groups: Array | Sequence[int]) -> Model:
        """Return each with these of its groups, given once for all or as an (S, G) table."""
        own = np.arange(len(self.orders))[:, None], np.asarray(groups)
        shares = self.layout.log_shares(self.parameters)[own]
        found = Model.of(self.layout, self.orders[own], self.coefficients[own], shares)
        found.parameters[:, found.layout.of_curve] = self.parameters[:, self.layout.of_curve]
        found.layout.loadings(found.parameters)[...] = self.layout.loadings(self.parameters)
        if min(self.layout.n_groups, found.layout.n_groups) > 1:
            by_group = self.layout.membership(self.parameters).mT[own]
            found.layout.membership(found.parameters)[...] = by_group.mT
        return found

    def laid_out(self, layout: ParameterLayout) -> Model:
        """Return the models in a layout with the same groups and predictor.

        Factors, membership or a curve that only the new layout has start with no effect, and those
        that only the old one has are dropped.
        """
        parameters = np.zeros((len(self.orders), layout.size))
        parameters[:, : layout.shares.stop] = self.parameters[:, : self.layout.shares.stop]
        for name in ("of_membership", "of_loadings", "of_curve"):
            old, new = self.parameters[:, getattr(self.layout, name)], getattr(layout, name)
            n = min(old.shape[1], new.stop - new.start)
            parameters[:, new.start : new.start + n] = old[:, :n]
        return Model(layout, self.orders, parameters, np.full(len(parameters), np.nan))

    def on_grid(self, fineness: int) -> Model:
        """Return the models with another quadrature of their factors."""
        mixing = self.layout.mixing._replace(fineness=fineness)
        return self.laid_out(self.layout.changed(mixing=mixing))

    def with_stages(self, n_stages: int | None = None) -> Model:
        """Return the models with a curve of sharpness that varies over so many stages, or over all.

        A free curve is cut short, or continued level. That changes its mean, so the coefficients
        are rescaled to leave the first stage's probabilities as they were.
        """
        layout = self.layout.with_stages(n_stages)
        if layout.curve == self.layout.curve:
            return self
        curve = self.parameters[:, self.layout.of_curve]
        if layout.curve and layout.curve.kind == "free":
            nearest_stage = np.minimum(np.arange(layout.curve.seen), curve.shape[1] - 1)
            curve = curve[:, nearest_stage]
        parameters = np.hstack([self.parameters[:, : layout.of_curve.start], curve])
        old_first = self.layout.sharpness(self.parameters)[:, :1]
        new_first = layout.sharpness(parameters)[:, :1]
        parameters[:, : layout.n_coefficients] *= old_first / new_first
        parameters[:, layout.of_loadings] *= old_first / new_first
        return Model(layout, self.orders, parameters, self.loglik)

    def best(self, n: int = 1, within: float = np.inf) -> Model:
        """Return at most `n` with distinct orders, best first, that trail by at most `within`."""
        first: dict[bytes, int] = {}
        for row in np.argsort(-self.loglik, kind="stable").tolist():
            first.setdefault(self.orders[row].tobytes(), row)
            if len(first) == n:
                break
        rows = np.array(list(first.values()))
        return self.take(rows[self.loglik[rows] >= self.loglik[rows[0]] - within])

    @property
    def coefficients(self) -> Array:
        """A view of the (S, G, Q) coefficients."""
        return self.layout.coefficients(self.parameters)

    @property
    def support(self) -> Array:
        """The (S, G, K) supports of a typical ranker, at the sharpest stage."""
        coefficients, _ = self.layout.sharpest(self.parameters)
        return to_support(self.layout.predictor.log_supports(coefficients))

    @property
    def shares(self) -> Array:
        """The (S, G) shares of the groups, at the mean of any covariates of membership."""
        return np.exp(self.layout.log_shares(self.parameters))

    def mean_shares(self, rows: Rows) -> Array:
        """Return the (S, G) shares of the groups among one sample's rankers, or persons."""
        if self.layout.of_membership.start == self.layout.of_membership.stop:
            return self.shares
        priors = np.exp(self.layout.log_priors(self.parameters, rows))
        return np.asarray(np.average(priors, axis=2, weights=rows.weights[0] * Units(rows).share))

    @property
    def component_orders(self) -> Array:
        """The (S, C, M) order of each component."""
        return self.orders.repeat(self.layout.n_components // self.layout.n_groups, axis=1)


def _shared_sample(rows: Rows, model: Model) -> Rows | None:
    """Return the sample in stage order, if one model's many nodes can share its choices."""
    if not model.layout.n_factors or len(model.orders) > 1:
        return None
    sample = rows.in_order(model.orders[0])
    return sample if Choices.suit(sample) else None


class Likelihood:
    """The likelihood of S models' parameters at their orders, on one sample or on a sample each.

    Every method takes (S, P) parameters. The layout turns them into supports, the kernel
    evaluates the rows, and the kernel's gradients go back through the layout by the chain rule.
    """

    def __init__(self, rows: Rows, model: Model) -> None:
        self.rows, self.model, self.layout = rows, model, model.layout
        self._one_group = self.layout.n_components == 1
        self._units = Units(rows)
        self.is_concave = self.layout.is_concave(rows)
        staged = rows.in_order(model.component_orders.reshape(-1, rows.n_slots))
        dampened = self.layout.curve is not None
        if (sample := _shared_sample(rows, model)) is not None:
            self.kernel: Kernel = SharedKernel(staged, Choices(sample), dampened)
        else:
            self.kernel = Kernel(staged, dampened, reused=not self._one_group)

    @staticmethod
    def cells(rows: Rows, model: Model) -> float:
        """Return roughly the size of the largest table in a pass over one model's components."""
        a_component = rows.work if _shared_sample(rows, model) is None else rows.n_rows
        return model.layout.n_components * max(
            a_component, rows.is_personal * rows.n_rows * rows.n_items
        )

    def select(self, which: Array) -> Likelihood:
        """Return that of the models with these sorted, distinct numbers."""
        if len(which) == len(self.model.orders):
            return self
        return Likelihood(self.rows.select(which), self.model.take(which))

    def log_joint(self, parameters: Array) -> Array:
        """Return log(pi_g P_g(r)), the (S, G, R) log-probabilities of a group and a row."""
        logp, _ = self.kernel.evaluate(self.layout.supports(parameters, self.rows))
        by_group = logp.reshape(len(parameters), -1, logp.shape[1])
        return self._with_priors(by_group, self.layout.log_priors(parameters, self.rows))

    def _with_priors(self, logp: Array, log_priors: Array) -> Array:
        """Add log pi to the components' log-probabilities of each row's whole unit."""
        return (logp if self._one_group else self._units.totals(logp)) + log_priors

    def log_probabilities(self, parameters: Array) -> Array:
        """Return each row's (S, R) log-probability, or its share of its person's."""
        return self._mix(self.log_joint(parameters))[0]

    def loglik(self, parameters: Array) -> Array:
        """Return the (S,) log-likelihoods, sum_r w_r log(sum_g pi_g P_g(r))."""
        return (self.log_probabilities(parameters) * self.rows.weights).sum(axis=1)

    def group_weights(self, parameters: Array) -> Array:
        """Return w_r z_gr as (S G, R): how much of a row's weight is expected in each group."""
        if self._one_group:
            return self.kernel.rows.weights
        _, z = self._mix(self.log_joint(parameters))
        return (z * self.rows.weights[:, None]).reshape(-1, self.rows.n_rows)

    def _mix(self, joint: Array) -> tuple[Array, Array]:
        """Return the rows' (S, R) log-probabilities, and their (S, G, R) responsibilities z."""
        if self._one_group:
            return joint[:, 0], np.ones(joint.shape)
        largest = joint.max(axis=1)  # taken out, so that the sum cannot underflow
        z = joint - largest[:, None]
        np.exp(z, out=z)
        total = z.sum(axis=1)
        z /= total[:, None]
        return (largest + np.log(total)) * self._units.share, z

    def loglik_and_gradient(
        self, parameters: Array, with_value: bool = True
    ) -> tuple[Array | None, Array]:
        """Return the log-likelihoods and their gradients.

        With s_gr the gradient of log P_g(r), and n_g = sum_r w_r z_gr a group's expected size,

            gradient in the coefficients and the curve = sum_g sum_r w_r z_gr s_gr,
            gradient in group g's log-share            = n_g - pi_g sum_h n_h.

        With membership the second is sum_u w_u (z_gu - pi_gu) x_u, for each of its columns x.

        Returns
        -------
        loglik : (S,) float or None
            -inf where the supports are too far apart for floating point. Unless `with_value`,
            it is None for one group, which saves the logarithms.
        gradient : (S, P) float
        """
        supports = self.layout.supports(parameters, self.rows)
        gradient = np.zeros(parameters.shape)
        if self._one_group:
            loglik, by_support = self.kernel.loglik_and_gradient(supports, with_value)
        else:
            loglik, by_support, by_share = self._mixture_gradients(parameters, supports)
            gradient[:, self.layout.shares.start : self.layout.of_membership.stop] = by_share
        if self.layout.n_factors:
            by_support, by_loading = self.layout.through_factors(parameters, by_support)
            gradient[:, self.layout.of_loadings] = by_loading
        by_coefficient, by_curve = self._chain_rule(parameters, by_support)
        gradient[:, : self.layout.n_coefficients] = by_coefficient
        gradient[:, self.layout.of_curve] = by_curve
        if loglik is not None:
            smallest = supports.table.reshape(len(parameters), -1).min(axis=1)
            loglik[smallest <= np.exp(-MAX_LOG_RATIO)] = -np.inf
        return loglik, gradient

    def _mixture_gradients(
        self, parameters: Array, supports: Supports
    ) -> tuple[Array, Supports, Array]:
        """Return the log-likelihoods, and their gradients in the supports and the log-shares."""
        weights = self.rows.weights
        log_priors = self.layout.log_priors(parameters, self.rows)
        logp, backward = self.kernel.evaluate(supports)
        logp, z = self._mix(self._with_priors(logp.reshape(*log_priors.shape[:2], -1), log_priors))
        by_share = np.zeros((len(parameters), 0))
        if self.layout.n_groups > 1:
            excess = (z - np.exp(log_priors)) * (weights * self._units.share)[:, None]
            by_share = (excess @ self._share_design()).mT.reshape(len(parameters), -1)
        z *= weights[:, None]
        return np.vecdot(logp, weights), backward(z), by_share

    def _share_design(self) -> Array:
        """Return the (R, 1 + Z) columns of the log-shares: ones, then those of membership."""
        ones = np.ones((self.rows.n_rows, 1))
        has_members = self.layout.mixing.n_traits and self.rows.members is not None
        return np.hstack([ones, self.rows.members]) if has_members else ones  # type: ignore[list-item]

    def _chain_rule(self, parameters: Array, by_support: Supports) -> tuple[Array, Array]:
        """Turn the kernel's gradients into the coefficients' (S, G Q) and the curve's (S, C)."""
        layout, n_models = self.layout, len(parameters)
        # `layout.chain` takes rows on a last axis; their sum passes as a single row.
        by_stage = None if by_support.sharpness is None else by_support.sharpness[..., None]
        by_coefficient = layout.predictor.gradient(by_support.table, self.rows)
        by_coefficient = by_coefficient.reshape(n_models, layout.n_groups, -1, 1)
        by_coefficient, by_curve = layout.chain(parameters, by_coefficient, by_stage)
        return by_coefficient.reshape(n_models, -1), by_curve.sum(axis=(1, 3))

    def scores(self, parameters: Array) -> tuple[Array, Array]:
        """Return each row's score, and an estimate of the information were the groups known.

        With s_gr the gradient of log P_g(r), and N the total weight:

                                    score of row r     information, groups known
            coefficients and curve  sum_g z_gr s_gr    sum_g sum_r w_r z_gr s_gr s_gr'
            log-shares              z_r - pi           N (diag(pi) - pi pi')

        With membership, those of the log-shares are multiplied by its columns. The information
        between the two is left at 0, which is its mean under the model.

        Returns
        -------
        scores : (S, P, R) float
            Not multiplied by the rows' weights.
        known : (S, P, P) float
        """
        layout, n_models = self.layout, len(parameters)
        q = layout.predictor.size
        weights = self.rows.weights[:, None]
        if layout.n_factors:
            scores = self._scores_by_differences(parameters)
            return scores, (self._units.totals(scores) * weights) @ scores.mT
        _, z = self._mix(self.log_joint(parameters))
        within = self._scores_within_groups(parameters)
        scores = np.zeros((n_models, layout.size, self.rows.n_rows))
        known = np.zeros((n_models, layout.size, layout.size))
        for group in range(layout.n_groups):
            coefficients = slice(group * q, (group + 1) * q)
            weighted = within[:, group] * z[:, group, None]
            scores[:, coefficients] = weighted[:, :q]
            scores[:, layout.of_curve] += weighted[:, q:]
            places = np.r_[coefficients, layout.of_curve]
            known[:, places[:, None], places] += (weighted * weights) @ within[:, group].mT
        if not self._one_group:
            pi = np.exp(layout.log_priors(parameters, self.rows))
            x, n = self._share_design().T, self.rows.n_rows
            own = slice(layout.shares.start, layout.of_membership.stop)
            excess = (z - pi) * self._units.share
            scores[:, own] = (x[:, None] * excess[:, None]).reshape(n_models, -1, n)
            unit_weights = weights * self._units.share
            x_pi = (x[:, None] * pi[:, None]).reshape(n_models, -1, n)
            within_group = np.einsum("ar,br,sgr->sagb", x, x, pi * unit_weights)
            diagonal = within_group[..., None] * np.eye(layout.n_groups)[:, None]
            size = own.stop - own.start
            known[:, own, own] = diagonal.reshape(-1, size, size) - (x_pi * unit_weights) @ x_pi.mT
        return scores, known

    def _scores_by_differences(self, parameters: Array) -> Array:
        """Return the (S, P, R) scores by forward differences, which cost less than many nodes'."""
        at_start = self.log_probabilities(parameters)
        steps = _SCORE_STEP * np.eye(self.layout.size)
        changes = [self.log_probabilities(parameters + step) - at_start for step in steps]
        return np.stack(changes, axis=1) / _SCORE_STEP

    def _scores_within_groups(self, parameters: Array) -> Array:
        """Return s_gr as (S, G, Q + C, R): in the group's own coefficients, and then the curve."""
        layout = self.layout
        by_item, by_stage = self.kernel.scores(layout.supports(parameters, self.rows))
        scores = layout.predictor.scores(by_item, self.kernel.rows)
        scores = scores.reshape(len(parameters), layout.n_groups, layout.predictor.size, -1)
        scores, by_curve = layout.chain(parameters, scores, by_stage)
        return np.concatenate([scores, by_curve], axis=2) if layout.curve else scores

    def information(self, parameters: Array, exact: bool = True, hidden: float = 0.95) -> Array:
        """Return the observed information, which is minus the Hessian of the log-likelihood.

        For one group with no dampening it comes from the kernel, and otherwise from differences
        of the gradient.

        Parameters
        ----------
        parameters : (S, P) float
        exact : bool
            If not, a cheaper estimate will do, as it does to guide a maximiser.
        hidden : float
            How far that estimate treats the groups as hidden. At 0 they count as known, and a
            step is like one of EM: safe, but slow on a flat ridge. Near 1 it is like Newton's.

        Returns
        -------
        (S, P, P) float
            Singular along `layout.shifts`.
        """
        layout = self.layout
        if self._one_group and layout.curve is None and (exact or not self.rows.is_personal):
            supports = layout.supports(parameters, self.rows)
            return layout.predictor.information(self.kernel, supports, exact)
        if exact:
            return self._information_by_differences(parameters)
        return self._information_from_scores(parameters, hidden)

    def _information_by_differences(self, parameters: Array) -> Array:
        """Return the columns (gradient(b - h e_j) - gradient(b + h e_j)) / 2h, made symmetric.

        Passes over the nodes of factors are costly, so there the differences are one-sided.
        """
        if self.layout.n_factors:
            _, at_start = self.loglik_and_gradient(parameters)
            steps = _SCORE_STEP * np.eye(self.layout.size)
            changes = [at_start - self.loglik_and_gradient(parameters + h)[1] for h in steps]
            information = np.stack(changes, axis=1) / _SCORE_STEP
            return (information + information.mT) / 2
        columns = []
        for step in _DIFFERENCE_STEP * np.eye(self.layout.size):
            _, below = self.loglik_and_gradient(parameters - step)
            _, above = self.loglik_and_gradient(parameters + step)
            columns.append(below - above)
        information = np.stack(columns, axis=1) / (2 * _DIFFERENCE_STEP)
        return (information + information.mT) / 2

    def _information_from_scores(self, parameters: Array, hidden: float) -> Array:
        """Return (1 - hidden) known + hidden sum_r w_r s_r s_r', from the results of `scores`."""
        if self.layout.n_factors and self.layout.mixing.fineness != ROUGH_GRID:
            rough = Likelihood(self.rows, self.model.on_grid(ROUGH_GRID))
            return rough.information(parameters, False, hidden)
        enough = _ROWS_PER_PARAMETER * self.layout.size
        if self.rows.size == 1 and self.rows.n_rows > 2 * enough:
            subsample = self.rows.thinned(enough)
            information = Likelihood(subsample, self.model).information(parameters, False, hidden)
            return information * self.rows.total / subsample.total
        scores, known = self.scores(parameters)
        weights = self.rows.weights[:, None]
        outer = (self._units.totals(scores) * weights) @ scores.mT
        return (1 - hidden) * known + hidden * outer
