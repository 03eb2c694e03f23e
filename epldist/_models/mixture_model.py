"""A mixture of EPL, as a distribution."""

from collections.abc import Iterable
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from .._core.likelihood.marginals import SMALLEST
from .._core.likelihood.mixing import Units
from .._core.likelihood.sampling import draw_orderings
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings
from .._data.validation import MAX_RANKINGS, Seed, generator, vector, whole_number
from .._errors import InputError, shown
from .membership import Membership
from .model import EPL


class Mixture:
    """Groups of rankers, each with its own EPL.

    Parameters
    ----------
    weights : array_like of float
        A positive weight for each group; they are scaled to sum to 1.
    components : sequence of EPL
        Each group's model, of the same items.

    Examples
    --------
    >>> model = Mixture([3, 1], [EPL("forward", [8, 1, 1]), EPL("forward", [1, 1, 8])])
    >>> model.marginals().sel(position=1).values.round(3).tolist()
    [0.625, 0.1, 0.275]
    """

    # Only a fitted mixture can have shares that depend on a ranker's covariates.
    _membership: Membership | None = None

    def __init__(self, weights: ArrayLike, components: Iterable[EPL]) -> None:
        self._components = tuple(components)
        if not self._components or not all(isinstance(c, EPL) for c in self._components):
            raise InputError("components must be a list of EPL, one for each group")
        if len({component.items for component in self._components}) > 1:
            raise InputError("the groups' items differ; give each EPL the same, in the same order")
        values = vector("weights", weights, len(self._components))
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError(f"every weight must be positive and finite, got {shown(weights)}")
        self._weights = values / values.sum()

    def _knowing(self, membership: Membership | None) -> Self:
        self._membership = membership
        return self

    @property
    def weights(self) -> Array:
        """The share of each group, summing to 1."""
        return self._weights.copy()

    @property
    def components(self) -> tuple[EPL, ...]:
        """Each group's model."""
        return self._components

    @property
    def items(self) -> tuple[Label, ...]:
        """The labels of the items."""
        return self._components[0].items

    def sample(self, n_rankings: int, rng: Seed = None, *, seed: Seed = None) -> Rankings:
        """Draw rankings.

        Parameters
        ----------
        n_rankings : int
        rng, seed : int or numpy.random.Generator, optional
            A seed or a generator, under either name.

        Returns
        -------
        Rankings
        """
        for component in self._components:
            component._require_all_positions("sample")
        n = whole_number("n_rankings", n_rankings, 1, MAX_RANKINGS)
        groups = [component._group for component in self._components]
        orderings, counts = draw_orderings(groups, self._weights, n, generator(rng, seed))
        return Rankings._build(orderings, counts, self.items)

    def logpmf(self, data: Rankings) -> Array:
        """Return the log-probability of each distinct ranking, as `EPL.logpmf` does.

        Parameters
        ----------
        data : Rankings

        Returns
        -------
        ndarray
        """
        return np.asarray(logsumexp(self._by_group(data) + self._log_shares(data), axis=1))

    def membership(self, data: Rankings) -> Array:
        """Return the chance that a ranker who gave each distinct ranking is in each group.

        Where the data name persons, that is given all of the person's rankings.

        Parameters
        ----------
        data : Rankings

        Returns
        -------
        ndarray
            One row for each row of ``data.ranks``, and one column a group.
        """
        by_group = self._by_group(data)
        of_person = Units(data._rows()).totals(by_group.T).T
        return np.asarray(softmax(of_person + self._log_shares(data), axis=1))

    def marginals(self) -> xr.DataArray:
        """Compute the probability of each item in each position.

        Returns
        -------
        xarray.DataArray
            Over ``(position, item)``.
        """
        tables = [component.marginals() for component in self._components]
        return tables[0].copy(data=np.tensordot(self._weights, [t.values for t in tables], 1))

    def _by_group(self, data: Rankings) -> Array:
        """Return the (R, G) log-probabilities of each distinct ranking in each group."""
        return np.column_stack([component.logpmf(data) for component in self._components])

    def _log_shares(self, data: Rankings) -> Array:
        """Return those of the groups: (G,), or (R, G) where they depend on the rankers."""
        if self._membership is None:
            return np.log(self._weights)
        variables = data._extras.every_variable if data._extras else {}
        return np.log(self._membership.chances(variables, data.ranks > 0, data._place) + SMALLEST)

    def __repr__(self) -> str:
        weights = ", ".join(f"{value:.4g}" for value in self._weights)
        return f"Mixture(weights=[{weights}], components={list(self._components)})"
