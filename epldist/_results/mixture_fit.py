"""A fitted mixture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.rows.indexing import Array
from .._data.labels import label_array
from .._data.rankings import Rankings
from .._errors import InputError, counted, listed
from .._models.mixture_model import Mixture
from .._text.display import Cells, number
from .._text.words import order_in_words
from .base_fit import BaseFit
from .fit import Fit
from .membership import membership_table
from .rankers import by_row_read, profile_table
from .remarks import NOT_CONVERGED, data_record, mean_ranks
from .variables import MIXTURE, analysis_dataset


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixtureFit(BaseFit):
    """The result of `fit_mixture`. Groups are in order of falling weight.

    Attributes
    ----------
    items : tuple of int or str
    n_rankings : int
    weights : (G,) ndarray
        The groups' shares; with membership, their means over the rankers.
    rho : (G, K) ndarray
        Each group's reference order, from 1.
    support, support_se : (G, K) ndarray
        Supports under different orders cannot be compared; see `mean_rank`. Their standard errors
        take the orders as known.
    loglik : float
    boundary : bool
        Whether some group has no finite maximum, so that a weak prior was used.
    converged : bool
        Whether the fit ended at a maximum.
    dampening : {None, "steady", "free"}
    sharpness, sharpness_se : ndarray
        One curve for all groups, as for `Fit`.
    selection : pandas.DataFrame
        For each number of groups tried: ``loglik``, ``bic``, the ``criterion`` that chooses among
        them, ``n_starts``, the independent starts, and ``n_reached``, those that reached the best.
    notes : tuple of str
        Groups that vanish, coincide or have no finite maximum, and limits of the data.
    """

    weights: Array
    selection: pd.DataFrame
    notes: tuple[str, ...]
    _data: Rankings
    # What `fit` gives, where there is one group.
    _single: Fit | None

    @property
    def _shares(self) -> Array:
        return self.weights

    @property
    def model(self) -> Mixture:
        """The fitted distribution. Any membership counts in its `logpmf` and `membership`."""
        return Mixture(self.weights, self._groups())._knowing(self._population().membership)

    @property
    def mean_rank(self) -> Array:
        """Each item's (G, K) mean rank, with each ranker counted by the chance of the group."""
        shares = self._chances().T * (rows := self._data._rows()).weights
        return np.array([mean_ranks(rows.weighted(share[None])) for share in shares])

    @property
    def membership(self) -> xr.DataArray:
        """Each ranker's chance of belonging to each group, over ``(ranker, group)``.

        There is one for each ranking, in the order in which they were given, with its ``line`` and
        any ``id``.
        """
        origin = self._data._source()
        each = np.repeat(np.arange(len(origin.rows)), origin.counts)
        coords = {"ranker": np.arange(1, len(each) + 1), "line": ("ranker", origin.lines[each])}
        coords |= {"id": ("ranker", origin.ids[1][each])} if origin.ids else {}
        coords["group"] = np.arange(1, len(self.weights) + 1)
        chances = self._chances()[origin.rows[each]]
        return xr.DataArray(chances, coords, ("ranker", "group"), name="membership")

    def members(self) -> pd.DataFrame:
        """Return `membership` with one row for each row that was read, to join with a survey.

        Returns
        -------
        pandas.DataFrame
            ``line``, any ID, ``count`` where rows stand for several rankers, the likeliest
            ``group``, and the chance of each.
        """
        chances = self._chances()
        by_group = {f"group_{g}": column for g, column in enumerate(chances.T, 1)}
        return by_row_read(self._data, {"group": chances.argmax(axis=1) + 1} | by_group)

    @property
    def membership_coefficients(self) -> pd.DataFrame:
        """The log-odds of being in each other group rather than in the first, which is the largest.

        They are by group and coefficient, with the columns of `coefficients`. For a test of each
        whole term, see ``membership_pvalue`` in `to_dataset`.
        """
        if (own := self._details) is None or own.membership is None:
            raise InputError(
                "this fit has no membership; give read_rankings a formula as membership, and fit "
                "two groups or more"
            )
        return membership_table(own.values, own.labels, bool(own.attrs.get("robust")))

    def profiles(self) -> pd.DataFrame:
        """Describe each group by the columns that were read with the rankings.

        They are the rankers' variables of membership and of the covariates, and up to 50 other
        columns of the table that hold numbers or at most 12 levels. Each ranker counts in a group
        by the chance of belonging to it. That understates the differences in a column that
        membership does not depend on.

        Returns
        -------
        pandas.DataFrame
            A row for the mean of each number, and for the share of each level, such as
            ``"sex = F"``. The columns are ``group_1`` and so on, and ``all``.
        """
        return profile_table(self._data, self._chances())

    def to_dataset(self) -> xr.Dataset:
        """Return the fit as labelled variables. With one group, they are those of `Fit`.

        Returns
        -------
        xarray.Dataset
        """
        values: dict[str, Any] = {f"selection_{name}": c for name, c in self.selection.items()}
        labels = {"item": label_array(self.items), "n_groups": self.selection.index}
        attrs: dict[str, Any] = {"group_notes": "\n".join(self.notes)}
        if self._single is not None:
            table = analysis_dataset(values, labels, attrs, MIXTURE)
            return self._single.to_dataset().assign(table.data_vars).assign_attrs(attrs)
        names = ("weights", "rho", "support", "loglik", "aic", "bic", "boundary", "converged")
        values |= {name: getattr(self, name) for name in names}
        values |= {"group_mean_rank": self.mean_rank, "mean_rank": mean_ranks(self._data._rows())}
        if len(profiles := self.profiles()):
            values |= {"profile": profiles.iloc[:, :-1], "profile_of_all": profiles["all"]}
            labels["column"] = profiles.index.to_numpy(object)
        attrs = data_record(self._data) | attrs | {"order_given": int(self._given is not None)}
        return self._dataset(values, labels, attrs)

    def _chances(self) -> Array:
        return self.model.membership(self._data)

    def _table(self) -> tuple[str, list[str], Cells]:
        groups, ranks = range(1, len(self.weights) + 1), self.mean_rank
        lines = [
            f"{counted(len(groups), 'group')} fitted to {counted(self._data.n_rankings, 'ranking')}"
            f": log-likelihood {self.loglik:.2f}, BIC {self.bic:.1f}",
            *(
                f"Group {g}, {weight:.1%}: order {listed(rho, len(rho))}. {order_in_words(rho)}"
                for g, weight, rho in zip(groups, self.weights, self.rho.tolist(), strict=True)
            ),
            *(
                [f"Sharpness by stage: {listed(self.sharpness.round(2), 100)}."]
                if self.dampening
                else []
            ),
            *self.notes,
            *(f"Warning: {doubt}" for doubt in (*self._cautions, self._data._guess) if doubt),
            *([] if self.converged else [f"Warning: {NOT_CONVERGED}."]),
        ]
        rows = [
            [self.items[i], *(number(rank, ".2f", "unseen") for rank in ranks[:, i])]
            for i in np.argsort(ranks[0])
        ]
        return "\n".join(lines), ["mean rank", *(f"group {g}" for g in groups)], rows
