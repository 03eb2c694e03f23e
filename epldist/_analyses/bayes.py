"""The posterior of one EPL."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._cluster.tuning import tuned
from .._core.bayes.evidence import log_evidence
from .._core.bayes.mcmc import run_chains
from .._core.bayes.posterior import Space, Target, theta_of
from .._core.bayes.proposals import Proposals, propose
from .._core.likelihood.method import to_support
from .._core.rows.indexing import Array
from .._core.rows.streams import stream
from .._data.labels import label_array
from .._data.rankings import Rankings, order_for
from .._data.validation import Order, Seed, real_number, seed_or_rng, whole_number
from .._errors import ConvergenceWarning, InputError, shown
from .._models.expected_ranks import expected_ranks
from .._results.observed import observed_values
from .._results.remarks import data_record, mean_ranks, search_note
from .._results.variables import ANALYSIS, POSTERIOR, analysis_dataset
from .analysis import Analysis, Run
from .convergence import diagnose
from .eligibility import require_basic_epl

if TYPE_CHECKING:
    from distributed import Client

_MOST_CELLS = 200_000_000


def sample_posterior(
    data: Rankings,
    n_draws: int = 1000,
    n_chains: int = 4,
    rho: Order | None = None,
    prior: float = 1.0,
    seed: Seed = None,
    client: Client | None = None,
    *,
    rng: Seed = None,
    progress: bool = True,
) -> xr.Dataset:
    """Draw the order and the support from their exact posterior.

    Parameters
    ----------
    data : Rankings
    n_draws : int
        The draws kept from each chain. Warming up and thinning need no settings.
    n_chains : int
    rho : array_like of int, "forward", "backward" or "top_or_bottom", optional
        By default the prior is uniform on all orders. "top_or_bottom" allows those that always
        fill the best or the worst position left; an order is held fixed.
    prior : float
        The parameter of the support's symmetric Dirichlet prior, from 0.05 to 10,000.
    seed, rng, client, progress
        As for `check`.

    Returns
    -------
    xarray.Dataset
        ``support`` and ``rho`` over ``(chain, draw)``, as ArviZ takes them; ``order_share``;
        ``likely_rho`` with ``likely_probability``; ``expected_rank``; ``log_evidence``,
        ``forward_log_evidence`` and ``log_bayes_factor``; R-hats, effective sizes and
        ``converged``. Each variable describes itself.

    Warns
    -----
    ConvergenceWarning
        If the chains disagree, or are too short.

    Examples
    --------
    >>> from epldist import EPL
    >>> data = EPL([3, 1, 2], [0.6, 0.3, 0.1]).sample(500, rng=1)
    >>> sample_posterior(data, 300, seed=1).likely_rho.values[0].tolist()
    [3, 1, 2]
    """
    n_draws = whole_number("n_draws", n_draws, 10, 1_000_000)
    n_chains = whole_number("n_chains", n_chains, 1, 1000)
    if not 0.05 <= (prior := real_number("prior", prior)) <= 10_000:
        raise InputError(f"prior must lie between 0.05 and 10,000, got {shown(prior)}")
    seed, analysis = seed_or_rng(seed, rng), Analysis(data, client, progress)
    require_basic_epl(data, analysis.layout)
    rows, ends = analysis.rows, isinstance(rho, str) and rho == "top_or_bottom"
    if n_draws * n_chains * data.n_items > _MOST_CELLS:
        raise InputError(f"the draws would hold over {_MOST_CELLS:,} supports; take fewer")
    given = None if rho is None or ends else order_for(rows, rho)
    target = Target(rows, Space.of(rows, given, ends), prior)
    forward = target._replace(space=Space.of(rows, np.arange(rows.n_slots)))
    run = analysis.run
    with tuned():
        proposals, draws = draw_chains(target, n_draws, n_chains, seed, run)
        evidence = forward_evidence = log_evidence(
            target, proposals, draws, stream(seed, "evidence")
        )
        if given is None or (given != np.arange(len(given))).any():
            found = draw_chains(forward, min(n_draws, 1000), 1, seed, run)
            forward_evidence = log_evidence(forward, *found, stream(seed, "forward evidence"))
        orders, support = orders_and_supports(target, draws)
        values = _summaries(np.concatenate(orders), np.concatenate(support))
    diagnostics, warning = diagnose(support, orders)
    if warning:
        warnings.warn(warning, ConvergenceWarning, stacklevel=2)
    values |= {"support": support, "rho": orders + 1, "lp": draws[:, :, -1], **diagnostics}
    values |= {"mean_rank": mean_ranks(rows), "log_bayes_factor": evidence[0] - forward_evidence[0]}
    for name, (value, error) in (
        ("log_evidence", evidence),
        ("forward_log_evidence", forward_evidence),
    ):
        values |= {name: value, f"{name}_se": error}
    attrs = analysis.stamped(data_record(data)) | {
        "kind": "posterior",
        "seed": str(seed),
        "prior": prior,
        "orders": "top_or_bottom" if ends else "all" if given is None else "given",
        "convergence_note": warning,
        "search_note": search_note(rows) if given is None else "",
    }
    labels = {"item": label_array(data.items), "chain": range(n_chains), "draw": range(n_draws)}
    labels["other_item"] = labels["item"]
    return analysis_dataset(values | observed_values(rows), labels, attrs, ANALYSIS | POSTERIOR)


def draw_chains(
    target: Target, n_draws: int, n_chains: int, seed: int, run: Run
) -> tuple[Proposals, Array]:
    """Return the proposals, and the chains' draws; each chain is a task."""
    proposals = propose(target)
    kernel = partial(run_chains, target, proposals, n_draws, (seed, "posterior"))
    return proposals, np.array(run(kernel, n_chains, "chains"))


def orders_and_supports(target: Target, draws: Array) -> tuple[Array, Array]:
    """Split the chains' draws."""
    m = target.data.n_slots
    return draws[..., :m].astype(np.uint8), to_support(theta_of(draws[..., m:-1]))


def _summaries(orders: Array, support: Array) -> dict[str, Any]:
    m = orders.shape[1]
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    likely = np.argsort(-counts, kind="stable")[:10]
    stages = orders.argsort(axis=1) - (m - 1) / 2
    some = np.linspace(0, len(orders) - 1, min(len(orders), 40 + 4000 // support.shape[1])).astype(
        int
    )
    ranks = [expected_ranks(orders[n], np.log(support[n : n + 1]))[0] for n in some]
    return {
        "order_share": np.array([np.bincount(stage, minlength=m) for stage in orders.T])
        / len(orders),
        "likely_rho": distinct[likely] + 1,
        "likely_probability": counts[likely] / len(orders),
        "opposite_share": (stages @ distinct[likely[0]].argsort() < 0).mean(),
        "expected_rank": np.mean(ranks, axis=0),
    }
