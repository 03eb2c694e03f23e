"""Who is best, and how sure that is."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.fitting.boundary import LOOSE, gap_variances, linked
from .._core.fitting.precision import score_products
from .._core.fitting.shrinkage import WEAK_SD, Posterior, Shrinkage
from .._core.likelihood.layout import ParameterLayout
from .._core.likelihood.model import Model
from .._core.rows.batch import Rows
from .._core.rows.indexing import Array
from .._core.rows.streams import stream
from .._data.labels import Label, label_array
from .._data.rankings import Rankings, order_for, require_rankings
from .._data.validation import Seed, check_level, seed_or_rng
from .._errors import BoundaryWarning, ConvergenceWarning, InputError, listed, shown
from .._models.specification import Specification
from .._progress import Progress
from .._results.chances import n_draws_for, pair_chances, rank_counts, rank_intervals
from .._results.criteria import inflation
from .._results.observed import n_level, subset_values, times_above, times_offered
from .._results.remarks import NOT_CONVERGED, data_record, mean_ranks
from .._results.scarcity import few_for_design_effect
from .._results.variables import STANDINGS, analysis_dataset

_OTHER_DIRECTION = {"forward": "backward", "backward": "forward"}


def standings(
    data: Rankings,
    base: Label | None = None,
    rho: str = "forward",
    shrink: bool = True,
    level: float = 0.95,
    seed: Seed = None,
    *,
    rng: Seed = None,
    progress: bool = True,
) -> xr.Dataset:
    """Rank the items, and say how sure each place is.

    A strength is a log-support, signed so that higher is better: i beats j with the log-odds
    ``strength[i] - strength[j]``. A normal prior, whose spread the data choose, shrinks the
    strengths of items that were seldom seen, so that one lucky race does not lead.

    Parameters
    ----------
    data : Rankings
        Of any kind. Covariates are held at their means, the same for every item. Survey weights
        and clusters widen the intervals by their design effect.
    base : int or str, optional
        A standard, whose strength is then 0. By default the strengths have a mean of 0.
    rho : {"forward", "backward"}
        Whether positions are filled from the best, as in Plackett-Luce, or from the worst.
    shrink : bool
        If false, the strengths are those of maximum likelihood.
    level : float
        The probability in each interval of ranks.
    seed, rng, progress
        As for `check`. Only the intervals of ranks and the chances of being best are drawn.

    Returns
    -------
    xarray.Dataset
        By ``item``, best first: ``n_compared``, ``strength``, ``strength_se``, ``rank_interval``,
        ``chance_best`` and the observed ``mean_rank``; and ``prior_sd``. By ``item`` and ``rival``:
        ``win_chance``, among meetings that are not tied, ``chance_stronger``, and the observed
        ``times_above``.

    Warns
    -----
    BoundaryWarning
        If, with no shrinking, some strengths have no finite estimate. Their errors, ranks and
        chances are NaN, and the others' leave them out.

    Examples
    --------
    >>> from epldist import EPL
    >>> table = standings(EPL("forward", [1, 9, 3], ["ash", "oak", "elm"]).sample(200, 1), seed=1)
    >>> table["item"].values.tolist(), table.rank_interval.values.tolist()
    (['oak', 'elm', 'ash'], [[1.0, 1.0], [2.0, 2.0], [3.0, 3.0]])
    """
    if not isinstance(rho, str) or rho not in _OTHER_DIRECTION:
        raise InputError(
            f"standings need --rho forward or backward, got {shown(rho)}: under other orders a "
            "support is no strength"
        )
    level = check_level(level)
    seed = seed_or_rng(seed, rng)
    with tuned(), Progress(None, "fitting", progress):
        spec = Specification(require_rankings(data), base)
        posterior = _posterior(spec, rho, shrink)
        sign = 1 if rho == "forward" else -1
        strengths = _Strengths.of(spec, posterior, _covariance(spec, rho, posterior), sign)
        values = _ranks_and_chances(spec, strengths, level, seed)
        values |= _shared_effects(spec, strengths)
        if spec.rows.n_slots > 2:  # for pairs the two directions are one model
            other = _posterior(spec, _OTHER_DIRECTION[rho], shrink)
            values["other_direction_lead"] = 2 * (other.log_evidence - posterior.log_evidence)
    values["prior_sd"] = posterior.prior_sd if shrink else np.inf
    values["converged"] = posterior.converged
    values["n_compared"] = times_offered(spec.rows)
    values["mean_rank"] = mean_ranks(spec.rows)
    values["times_above"] = times_above(spec.rows)
    values |= subset_values(values["times_above"], spec.rows)

    if not posterior.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=2)
    if not strengths.is_finite.all():
        names = listed(data.items[i] for i in np.flatnonzero(~strengths.is_finite))
        message = f"with no shrinking, there is no finite strength for {names}; they get no rank"
        warnings.warn(message, BoundaryWarning, stacklevel=2)
    settings = {"rho": rho, "shrink": int(shrink), "level": level, "seed": str(seed)}
    return _labelled(spec, values, settings)


def _with_own_strengths(spec: Specification) -> tuple[ParameterLayout, Rows]:
    predictor, rows = spec.with_constants() if spec.encoding else (spec.predictor, spec.rows)
    return ParameterLayout(predictor), rows


def _design_effect(spec: Specification) -> float:
    """Return that of weights, clusters and persons, since all people share the strengths."""
    return inflation(spec.rows) * spec.person_effect


def _posterior(spec: Specification, rho: str, shrink: bool) -> Posterior:
    """Fit each item's own strength, with the likelihood tempered by the design effect."""
    layout, rows = _with_own_strengths(spec)
    tempered = rows.weighted(rows.weights / _design_effect(spec))
    shrinkage = Shrinkage(tempered, layout, order_for(rows, rho))
    return shrinkage.best() if shrink else shrinkage.posterior(WEAK_SD)


def _covariance(spec: Specification, rho: str, posterior: Posterior) -> Array:
    layout, rows = _with_own_strengths(spec)
    if rows.clusters is None:
        return posterior.covariance
    model = Model.of(layout, order_for(rows, rho)[None, None], posterior.mode[None, None])
    tempered = score_products(rows, model) / _design_effect(spec) ** 2
    return posterior.widened(tempered, int(rows.clusters.max()) + 1)


class _Strengths(NamedTuple):
    """The K strengths, then any other coefficients, with their covariance.

    `is_finite` flags the items that the data, or the shrinking, hold together. The strengths are
    centred on those, or on the base.
    """

    mean: Array
    covariance: Array
    is_finite: Array

    @classmethod
    def of(
        cls, spec: Specification, posterior: Posterior, covariance: Array, sign: int
    ) -> "_Strengths":
        k, mean = spec.rows.n_items, sign * posterior.mode
        is_finite = np.ones(k, bool)
        if posterior.prior_sd == WEAK_SD:
            tier = linked(gap_variances(covariance[:k, :k]) < LOOSE)
            is_finite = tier == np.bincount(tier).argmax()
            if (np.bincount(tier) > 1).sum() > 1:
                raise InputError(
                    "the items fall into sets with no finite gap between them, as when two leagues "
                    "never meet; drop --no-shrink, or --exclude all but one set"
                )
        if is_finite.sum() < 2 or (spec.base_given and not is_finite[spec.base]):
            what = "the base item" if is_finite.sum() > 1 else "any item"
            raise InputError(
                f"the rankings give no finite strength to {what}, as when it always wins or always "
                "loses; drop --no-shrink"
            )
        origin = np.eye(1, k, spec.base)[0] if spec.base_given else is_finite / is_finite.sum()
        mean[:k] -= origin @ mean[:k]
        covariance[:k] -= origin @ covariance[:k]
        covariance[:, :k] -= (covariance[:, :k] @ origin)[:, None]
        return cls(mean, covariance, is_finite)


def _ranks_and_chances(
    spec: Specification, strengths: _Strengths, level: float, seed: int
) -> dict[str, Any]:
    k = spec.rows.n_items
    finite = np.flatnonzero(strengths.is_finite)
    # Items are drawn in the order of their names, so that the order of a file moves no chance.
    finite = finite[np.argsort([str(spec.data.items[i]) for i in finite])]
    pairs = np.ix_(finite, finite)
    mean, covariance = strengths.mean[finite], strengths.covariance[pairs]
    counts = rank_counts(mean, covariance, stream(seed, "standings"))

    error, chance_best = np.full((2, k), np.nan)
    error[finite] = np.sqrt(np.abs(covariance.diagonal()))
    chance_best[finite] = counts[:, 0] / counts[:, 0].sum()
    interval = np.full((k, 2), np.nan)
    interval[finite] = rank_intervals(counts, level)
    wins, stronger = np.full((2, k, k), np.nan)
    wins[pairs], stronger[pairs] = pair_chances(mean, covariance)
    return {
        "strength": strengths.mean[:k],
        "strength_se": error,
        "rank_interval": interval,
        "chance_best": chance_best,
        "win_chance": wins,
        "chance_stronger": stronger,
    }


def _shared_effects(spec: Specification, strengths: _Strengths) -> dict[str, Any]:
    """Return the effects that all items share, such as that of playing at home."""
    scales = list(spec.encoding.shared_scales().values()) if spec.encoding else []
    if not scales:
        return {}
    last = slice(-len(scales), None)
    errors = np.sqrt(strengths.covariance.diagonal()[last])
    return {"estimate": strengths.mean[last] / scales, "estimate_se": errors / scales}


def _labelled(spec: Specification, values: dict[str, Any], settings: dict[str, Any]) -> xr.Dataset:
    items = label_array(spec.data.items)
    labels: dict[str, Any] = {"item": items, "rival": items, "bound": ["lower", "upper"]}
    attrs = data_record(spec.data) | spec.record() | settings
    if not spec.base_given:
        del attrs["base"]
    attrs["kind"] = "standings"
    attrs["n_draws"] = n_draws_for(int(np.isfinite(values["chance_best"]).sum()))
    attrs["n_level"] = n_level(spec.rows)
    attrs["longest"] = spec.rows.n_slots
    if spec.robust:
        attrs["design_effect"] = _design_effect(spec)
    if caution := few_for_design_effect(spec):
        attrs["cautions"] = caution
    if spec.encoding:
        labels["coefficient"] = list(spec.encoding.shared_scales())
    # Strengths that are equal but for rounding keep the order of the items; unranked ones go last.
    best_first = np.lexsort([-values["strength"].round(9), np.isnan(values["chance_best"])])
    table = analysis_dataset(values, labels, attrs, STANDINGS)
    return table.isel(item=best_first, rival=best_first)
