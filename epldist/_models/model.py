"""The Extended Plackett-Luce distribution."""

import copy
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._core.likelihood.kernel import Kernel
from .._core.likelihood.marginals import stage_marginals
from .._core.likelihood.method import Supports, to_support
from .._core.likelihood.sampling import Group, draw_orderings
from .._core.likelihood.sets import MOST_FOR_SETS, dampened_marginals
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array, invert, is_forward_or_backward
from .._core.rows.streams import stream
from .._data.labels import Label, as_labels, label_array
from .._data.rankings import Rankings, order_for, require_rankings
from .._data.validation import (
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
from .._errors import InputError, listed, shown
from .specification import within_reach

_SIMULATED = 50_000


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
    sharpness : array_like of float, optional
        Dampening: the power, from 0 to 1, that each stage but the last raises the support to. With
        fewer values than that, the last holds for the later stages.

    Examples
    --------
    >>> model = EPL(rho=[3, 2, 1], support=[0.5, 0.3, 0.2])
    >>> model.marginals().sel(position=3).values.round(3).tolist()
    [0.5, 0.3, 0.2]
    >>> model.sample(100, rng=1).n_rankings
    100
    """

    _sharpness: Array | None = None

    def __init__(
        self,
        rho: Order,
        support: ArrayLike,
        items: Iterable[Label] | None = None,
        *,
        sharpness: ArrayLike | None = None,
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
        if sharpness is not None:
            values, m = vector("sharpness", sharpness), len(self._rho)
            if not (0 < len(values) < m and (values >= 0).all() and (values <= 1).all()):
                raise InputError(
                    f"sharpness must be up to {m - 1} numbers from 0 to 1, got {shown(sharpness)}"
                )
            self._sharpness = np.pad(values, (0, m - len(values)), "edge")

    @classmethod
    def _fitted(
        cls, rho: Array, support: Array, items: Sequence[Label], sharpness: Array | None = None
    ) -> Self:
        """Wrap a fit with a 0-based order. Forward and backward hold for any number of items."""
        if len(rho) < len(items) and is_forward_or_backward(rho):
            return cls(
                "forward" if rho[0] == 0 else "backward", support, items, sharpness=sharpness
            )
        return cls(rho + 1, support, items, sharpness=sharpness)

    def _shifted(self, offset: Array) -> Self:
        """Return the same model with `offset` added to the log-supports."""
        shifted = copy.copy(self)
        shifted._support = to_support(np.log(self._support) + offset)
        return shifted

    @property
    def rho(self) -> Array:
        """The position filled at each stage, from 1."""
        return self._rho.astype(int) + 1

    @property
    def support(self) -> Array:
        """The weight of each item, summing to 1."""
        return self._support.copy()

    @property
    def sharpness(self) -> Array:
        """The power that each stage but the last raises the support to; all 1 with no dampening."""
        return (
            np.ones(len(self._rho) - 1) if self._sharpness is None else self._sharpness[:-1].copy()
        )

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
        n = whole_number("n_rankings", n_rankings, 1, MAX_RANKINGS)
        orderings, counts = draw_orderings([self._group], np.ones(1), n, generator(rng, seed))
        return Rankings._build(orderings, counts, self._items)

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
            One value for each row of ``data.ranks``, with no survey weight in it. Without those
            weights the log-likelihood is ``model.logpmf(data) @ data.counts``; with them, each
            count is also multiplied by its weight, scaled to a mean of 1 over the rankers.
        """
        rows, table = self._table(require_rankings(data))
        if is_forward_or_backward(self._rho):
            rho = order_for(rows, "backward" if self._rho[0] else "forward")
        elif rows.n_slots != len(self._rho):
            raise InputError(
                f"the model's order fills {len(self._rho)} positions, and these rankings have "
                f"{rows.n_slots}; if the other items lie below, list them in items and read as tops"
            )
        else:
            rho = order_for(rows, self.rho)
        sharpness = None if self._sharpness is None else self._sharpness[None, : rows.n_slots]
        if sharpness is not None and not within_reach(rows, rho):
            raise InputError(
                f"a row has {rows.n_tied.max()} tied items, too many for dampening under this order"
            )
        kernel = Kernel(rows.in_order(rho[None]), sharpness is not None)
        return np.asarray(kernel.evaluate(Supports(table, sharpness))[0][0])

    def marginals(self) -> xr.DataArray:
        """Compute the probability of each item in each position.

        Returns
        -------
        xarray.DataArray
            Over ``(position, item)``, with a relative error below 1e-4 in every cell. With
            dampening and more than 15 items they are simulated, to about 0.002.
        """
        self._require_all_positions("give marginals")
        return xr.DataArray(
            self._by_stage()[invert(self._rho)],
            {"position": np.arange(1, len(self._rho) + 1), "item": label_array(self._items)},
            ("position", "item"),
            name="probability",
        )

    def _support_of(self, items: Sequence[Label]) -> Array:
        if set(items) <= set(self._items):
            place = {item: number for number, item in enumerate(self._items)}
            return self._support[[place[item] for item in items]]
        if not self._named and len(items) == len(self._items):
            return self._support
        raise InputError(
            f"the data ranks {listed(items)}, but the model's items are {listed(self._items)}"
        )

    def _table(self, data: Rankings) -> tuple[Rows, Array]:
        """Return the rows of some rankings, and the kernel's table of supports for them."""
        support = self._support_of(data.items)
        return data._rows(), support[None] / support.sum()

    @property
    def _group(self) -> Group:
        """The core's view."""
        return Group(self._rho, self._support, self._sharpness)

    def _by_stage(self) -> Array:
        if self._sharpness is None:
            return np.asarray(stage_marginals(self._support[None])[0])
        if (k := len(self._support)) <= MOST_FOR_SETS:
            return np.asarray(
                dampened_marginals(Supports(self._support[None], self._sharpness[None]))[0]
            )
        drawn = draw_orderings([self._group], np.ones(1), _SIMULATED, stream("marginals"))
        counts = Rows.of(*drawn, k).counts[0]
        return np.asarray(counts[self._rho] / _SIMULATED)

    def _require_all_positions(self, verb: str) -> None:
        if not len(self._rho) == len(self._items) <= MAX_ITEMS:
            raise InputError(
                f"a model of subsets cannot {verb} without knowing the subset; build an EPL of "
                f"the supports of {min(len(self._rho), MAX_ITEMS)} of its items"
            )

    def __repr__(self) -> str:
        support = ", ".join(f"{value:.4g}" for value in self._support)
        items = f", items={list(self._items)}" if self._named else ""
        curve = "" if self._sharpness is None else f", sharpness={self.sharpness.round(4).tolist()}"
        return f"EPL(rho={self.rho.tolist()}, support=[{support}]{items}{curve})"
