"""Comparing the explanations of one data set: orders, dampening and groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from .._core.fitting.mle import MLE
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.model import Likelihood
from .._core.likelihood.predictor import Predictor
from .._core.orders.search import solve
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._core.rows.streams import stream
from .._data.rankings import Rankings
from .._data.validation import Seed, check_seed, whole_number
from .._errors import InputError, listed
from .._results.criteria import criterion, inflation
from .._results.remarks import data_record, search_note
from .._results.variables import COMPARISON, analysis_dataset
from .analysis import Analysis
from .ladder import MAX_GROUPS, here, label_groups, ladder, most_groups

if TYPE_CHECKING:
    from distributed import Client

_MOST_FOLDS = 100
# There are too few tasks to time some first, so beyond this work processes start at once.
_LONG_WORK = 100_000


class Family(NamedTuple):
    """A model of one group, and whether groups of it are tried too."""

    rho: str | None
    dampening: str | None
    grouped: bool


# The costliest come first, so that the run ends on short tasks.
FAMILIES = {
    "any_order": Family(None, None, True),
    "forward_dampened": Family("forward", "steady", True),
    "forward": Family("forward", None, True),
    "any_order_dampened": Family(None, "steady", False),
    "backward": Family("backward", None, False),
}


def compare(
    data: Rankings,
    groups: int = 4,
    folds: int = 0,
    seed: Seed = None,
    client: Client | None = None,
    *,
    progress: bool = True,
) -> xr.Dataset:
    """Fit the usual explanations of rankings, and rank them by the criterion.

    They are the forward, the backward and any order; the forward and any order with steady
    dampening; and groups that are forward, forward and dampened, or each in any order. The
    criterion is BIC, plus 2 log K! for each order searched. A lead under 6 is undecided.

    Parameters
    ----------
    data : Rankings
    groups : int
        The most groups to try. Each model of groups adds them until its criterion rises.
    folds : int
        If 2 or more, also fit every model afresh without each part of the rankers, and score it
        on that part.
    seed, client, progress
        As for `check`. Only the folds are random.

    Returns
    -------
    xarray.Dataset
        By ``model``, best first: ``loglik``, ``n_parameters``, ``criterion``, ``groups`` and
        ``orders``; with folds, ``heldout_loglik``, and ``heldout_gap_se`` for its gap to the first
        model's; with covariates, ``covariate_gain``. One that the data do not allow comes last,
        with NaN and its ``obstacle``.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL("forward", [30, 9, 3, 1], sharpness=[1, 0.3, 0.1]).sample(2000, seed=1)
    >>> compare(data, groups=1).model.values[0]
    'forward_dampened'
    """
    return Comparison(Analysis(data, client, progress), groups, folds, seed).table


class Comparison:
    """The `table` of `compare`, with the fits behind it."""

    def __init__(self, analysis: Analysis, groups: int, folds: int, seed: Seed) -> None:
        self._analysis, data, rows = analysis, analysis.data, analysis.batch
        most, seed = whole_number("groups", groups, 1, MAX_GROUPS), check_seed(seed)
        if folds:
            folds = whole_number(
                "folds",
                folds,
                2,
                min(
                    _MOST_FOLDS,
                    data.n_rankings if rows.clusters is None else rows.clusters.max() + 1,
                ),
            )
        self._models, obstacles = {}, {}
        for name, family in FAMILIES.items():
            try:
                self._models[name] = _specified(analysis, family)
            except InputError as error:
                obstacles[name] = error.args[0].partition(";")[0].rstrip(".")
        held = _folds(rows, folds, seed)
        bare = analysis.spec.without_covariates() if analysis.spec.encoding else None
        tasks = _Fits(rows, bare, list(self._models.items()), most, held)
        long = rows.work * tasks.n_parts * most**2 > _LONG_WORK
        found = analysis.run(
            tasks, len(self._models) * tasks.n_parts, "families of models", long=long
        )
        self._ladders = dict(zip(self._models, found[:: tasks.n_parts], strict=True))
        fits: dict[str, MLE] = {}
        scores: dict[str, list[Array]] = {}
        plain: dict[str, float] = {}
        for number, (name, steps) in enumerate(self._ladders.items()):
            fits |= _chosen(name, steps, self._models[name][1])
            parts = found[number * tasks.n_parts + 1 : (number + 1) * tasks.n_parts]
            for model, logp in (pair for part in parts[:folds] for pair in part.items()):
                scores.setdefault(model, []).append(logp)
            for model, fit in _chosen(name, steps, self._models[name][1]).items():
                same = [b for part in parts[folds:] for b in part][fit.model.layout.n_groups - 1 :]
                plain[model] = fit.loglik - same[0].loglik if same else np.nan
        for name, family in FAMILIES.items():
            if family.grouped and most > 1 and f"{name}_groups" not in fits:
                reason = obstacles.get(name) or most_groups(fits[name])[1]
                obstacles[f"{name}_groups"] = reason
        self._fits = dict(sorted(fits.items(), key=lambda pair: _criterion(*pair)))
        values = _columns(self._fits, obstacles)
        settings: dict[str, Any] = {
            "kind": "comparison",
            "n_items": data.n_items,
            "most_groups": most,
        }
        if analysis.spec.robust:
            settings["design_effect"] = inflation(rows)
        if bare is not None:
            values["covariate_gain"] = [
                plain.get(name, np.nan) for name in [*self._fits, *obstacles]
            ]
        if folds:
            complete = {name: np.array(logp) for name, logp in scores.items() if len(logp) == folds}
            values |= _held_out([*self._fits, *obstacles], complete, held, rows)
            settings |= {"folds": folds, "seed": str(seed)}
        attrs = analysis.stamped(data_record(data)) | settings
        self.table = analysis_dataset(
            values, {"model": [*self._fits, *obstacles]}, attrs, COMPARISON
        )
        self.table.model.attrs["description"] = "model that was fitted"

    def leader(self) -> dict[str, Any]:
        """Return the arguments with which `check` tests the leading model."""
        name = next(iter(self._fits))
        if (family := name.removesuffix("_groups")) == name:
            return {"rho": FAMILIES[name].rho, "dampening": FAMILIES[name].dampening}
        steps, given = self._ladders[family][1:], self._models[family][1]
        return {"groups": label_groups(self._analysis.spec, steps, given, None, [], 2)}


def _specified(analysis: Analysis, family: Family) -> tuple[ParameterLayout, Array | None]:
    rows = analysis.batch
    if (family.rho is None and not rows.takes_any_order) or (
        family.rho == "backward" and rows.n_slots == 2
    ):
        note = search_note(rows).partition(", so only")[0]
        raise InputError(note[0].lower() + note[1:])
    return analysis.spec.model(family.rho, family.dampening)


def _folds(rows: Rows, n: int, seed: int) -> Array:
    """Deal the rankers, or whole clusters, into `n` even parts; return their (n, R) counts."""
    rng, left = stream(seed, "folds"), rows.voters[0].astype(int)
    if rows.clusters is not None:
        own = rng.permutation(rows.clusters.max() + 1)[rows.clusters] % max(n, 1)
        return (own == np.arange(n)[:, None]) * rows.voters
    parts = np.zeros((n, rows.n_rows))
    for fold in range(n):
        parts[fold] = dealt = rng.multivariate_hypergeometric(left, left.sum() // (n - fold))
        left = left - dealt
    return parts


@dataclass
class _Fits:
    """Each family's fits, its log-probabilities in each fold, and any fits to `bare` rows."""

    rows: Rows
    bare: Rows | None
    models: list[tuple[str, tuple[ParameterLayout, Array | None]]]
    most: int
    held: Array

    @property
    def n_parts(self) -> int:
        return 1 + len(self.held) + (self.bare is not None)

    def __call__(self, numbers: range) -> list[Any]:
        return [self._one(*divmod(number, self.n_parts)) for number in numbers]

    def _one(self, family: int, part: int) -> Any:
        (name, (layout, given)), rows = self.models[family], self.rows
        seen, fold = rows, 0 < part <= len(self.held)
        if fold:
            seen = rows.reweighted(rows.weights[0] * (1 - self.held[part - 1] / rows.voters[0]))
        elif part and self.bare is not None:
            seen, layout = self.bare, ParameterLayout(Predictor(rows.n_items), 1, layout.curve)
        single = solve(seen, layout, given)[0]
        most = min(self.most, most_groups(single)[0]) if FAMILIES[name].grouped else 1
        steps = list(ladder(single, given, most, fold or not part, here))
        if not fold:
            return steps
        models = {key: fit.model for key, fit in _chosen(name, steps, given).items()}
        return {
            key: logsumexp(Likelihood(rows, m).joint(m.parameters)[0], 0)
            for key, m in models.items()
        }


def _chosen(name: str, steps: list[MLE], given: Array | None) -> dict[str, MLE]:
    """Name a family's fit of one group, and its best of several."""
    single, *several = steps
    if not several:
        return {name: single}
    return {
        name: single,
        f"{name}_groups": min(several, key=lambda s: criterion(s.rows, s.model, given is None)),
    }


def _criterion(name: str, fit: MLE) -> float:
    return criterion(*fit[:2], name.startswith("any_order"))


def _columns(fits: dict[str, MLE], obstacles: dict[str, str]) -> dict[str, Any]:
    def row(name: str, fit: MLE) -> tuple[Any, ...]:
        layout, orders = fit.model.layout, fit.model.orders[0] + 1
        text = "; ".join(listed(rho, len(rho)) for rho in orders)
        return (
            fit.loglik,
            layout.n_parameters,
            _criterion(name, fit),
            layout.n_groups,
            text,
            fit.converged,
            "",
        )

    rows = [row(*pair) for pair in fits.items()]
    rows += [(np.nan, np.nan, np.nan, 0, "", True, reason) for reason in obstacles.values()]
    names = "loglik", "n_parameters", "criterion", "groups", "orders", "fit_converged", "obstacle"
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def _held_out(
    names: list[str], scores: dict[str, Array], held: Array, rows: Rows
) -> dict[str, Array]:
    """Add up each model's (fold, R) scores, and give the standard error of its gap to the first."""
    logp = np.array([scores.get(name, np.full(held.shape, np.nan)) for name in names])
    unit, gaps = rows.weights / rows.voters, logp - logp[0]
    gaps = unit * (gaps - (gaps * held * unit).sum(axis=(1, 2), keepdims=True) / rows.total)
    n, squares = held.sum(), (gaps**2 * held).sum(axis=(1, 2))
    if rows.clusters is not None:
        sums = np.array([np.bincount(rows.clusters, own) for own in (gaps * held).sum(axis=1)])
        n, squares = sums.shape[1], (sums**2).sum(axis=1)
    return {
        "heldout_loglik": (logp * held * unit).sum(axis=(1, 2)),
        "heldout_gap_se": np.sqrt(squares * n / (n - 1)),
    }
