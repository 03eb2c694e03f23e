"""The Extended Plackett-Luce distribution."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._core.likelihood.kernel import Kernel
from .._core.likelihood.marginals import stage_marginals
from .._core.likelihood.part import Supports
from .._core.likelihood.simulation import StageOrders
from .._core.rows.indexing import Array, invert, is_plain
from .._errors import InputError, listed
from .labels import Label, as_labels, label_array
from .rankings import Rankings, order_for, require_rankings
from .validation import (
    MAX_ITEMS,
    MAX_RANKINGS,
    MAX_SUBSET_ITEMS,
    Order,
    Seed,
    check_n_items,
    check_order,
    check_support,
    generator,
    vector,
    whole_number,
)


class EPL:
    """The Extended Plackett-Luce model.

    At stage t a ranker fills position ``rho[t]``, choosing among the items left with probability
    proportional to their support.

    Parameters
    ----------
    rho : array_like of int, "forward" or "backward"
        The reference order, a permutation of 1 to K. Forward is plain Plackett-Luce. For rankings
        of subsets of m items it is a permutation of 1 to m, and `items` must be given.
    support : array_like of float
        A positive weight for each item; they are scaled to sum to 1.
    items : sequence of int or str, optional
        The labels of the items, 1 to K by default.

    Examples
    --------
    >>> model = EPL(rho=[3, 2, 1], support=[0.5, 0.3, 0.2])
    >>> model.marginals().sel(position=3).values.round(3).tolist()
    [0.5, 0.3, 0.2]
    >>> model.sample(100, rng=1).n_rankings
    100
    """

    def __init__(
        self, rho: Order, support: ArrayLike, items: Iterable[Label] | None = None
    ) -> None:
        labels = None if items is None else as_labels(items)
        k = len(vector("support", support))
        self._rho = check_order(
            rho, check_n_items(k, MAX_SUBSET_ITEMS) if isinstance(rho, str) else None
        )
        if labels is None or len(labels) != k or k < len(self._rho):
            k = len(self._rho)
        self._support = check_support(support, check_n_items(k, MAX_SUBSET_ITEMS))
        self._named = labels is not None
        self._items = labels or as_labels(range(1, k + 1))
        if len(self._items) != k:
            raise InputError(f"items has {len(self._items)} labels, but rho has {k} positions")

    @classmethod
    def _fitted(cls, rho: Array, support: Array, items: Sequence[Label]) -> "EPL":
        """Wrap a fit with a 0-based order. A plain order of subsets holds for all the items."""
        if len(rho) < len(items) and is_plain(rho):
            return cls("forward" if rho[0] == 0 else "backward", support, items)
        return cls(rho + 1, support, items)

    @property
    def rho(self) -> Array:
        """The position filled at each stage, from 1."""
        return self._rho.astype(int) + 1

    @property
    def support(self) -> Array:
        """The weight of each item, summing to 1."""
        return self._support.copy()

    @property
    def items(self) -> tuple[Label, ...]:
        """The labels of the items."""
        return self._items

    def sample(self, n_rankings: int, rng: Seed = None, *, seed: Seed = None) -> Rankings:
        """Draw rankings.

        Parameters
        ----------
        n_rankings : int
            The number of rankers.
        rng, seed : int or numpy.random.Generator, optional
            A seed or a generator, under either name.

        Returns
        -------
        Rankings
        """
        self._require_all_positions("sample")
        sampler = StageOrders(
            self._support, whole_number("n_rankings", n_rankings, 1, MAX_RANKINGS)
        )
        batch = sampler.draw([generator(rng, seed)], 1)
        return Rankings._build(batch.orders[0, invert(self._rho)].T, batch.weights[0], self._items)

    def logpmf(self, data: Rankings) -> Array:
        """Return the log-probability of each distinct ranking.

        That of an incomplete one is the sum over the complete orderings that agree with it.

        Parameters
        ----------
        data : Rankings
            Items are matched by label, and those that the data lack count as not on offer. If the
            model has no labels and the data's are not 1 to K, the supports follow ``data.items``.

        Returns
        -------
        ndarray
            One value for each row of ``data.ranks``. The log-likelihood is
            ``model.logpmf(data) @ data.counts``.
        """
        if set(require_rankings(data).items) <= set(self._items):
            place = {item: number for number, item in enumerate(self._items)}
            support = self._support[[place[item] for item in data.items]]
        elif not self._named and data.n_items == len(self._items):
            support = self._support
        else:
            raise InputError(
                f"the data ranks {listed(data.items)}, "
                f"but the model's items are {listed(self._items)}"
            )
        rows = data._rows()
        if is_plain(self._rho):
            rho = order_for(rows, "backward" if self._rho[0] else "forward")
        elif rows.n_slots != len(self._rho):
            raise InputError(
                f"the model's order fills {len(self._rho)} positions, and these rankings have "
                f"{rows.n_slots}; if the other items lie below, list them in items and read as tops"
            )
        else:
            rho = order_for(rows, self.rho)
        kernel = Kernel(rows.in_order(rho[None]))
        return np.asarray(kernel.evaluate(Supports(support[None] / support.sum()))[0][0])

    def marginals(self) -> xr.DataArray:
        """Compute the probability of each item in each position.

        Returns
        -------
        xarray.DataArray
            Over ``(position, item)``, with a relative error below 1e-4 in every cell.
        """
        self._require_all_positions("give marginals")
        return xr.DataArray(
            stage_marginals(self._support[None])[0, invert(self._rho)],
            {"position": np.arange(1, len(self._rho) + 1), "item": label_array(self._items)},
            ("position", "item"),
            name="probability",
        )

    def _require_all_positions(self, verb: str) -> None:
        if not len(self._rho) == len(self._items) <= MAX_ITEMS:
            raise InputError(
                f"a model of subsets cannot {verb} without knowing the subset; build an EPL of "
                f"the supports of {min(len(self._rho), MAX_ITEMS)} of its items"
            )

    def __repr__(self) -> str:
        support = ", ".join(f"{value:.4g}" for value in self._support)
        items = f", items={list(self._items)}" if self._named else ""
        return f"EPL(rho={self.rho.tolist()}, support=[{support}]{items})"
