"""A posterior in words and tables."""

import math
from typing import Any

import numpy as np
import xarray as xr

from .._errors import counted, listed
from .._text.display import number
from .._text.words import SPLIT, order_in_words, support_in_words
from .document import Section, Table, Topic

_PRIORS = {"all": "all orders", "top_or_bottom": "the top-or-bottom orders"}


def bayes_factor_text(result: xr.Dataset) -> str:
    """Say how the evidence stands between the EPL and plain Plackett-Luce."""
    size = abs(log_factor := float(result.log_bayes_factor))
    factor = f"{math.exp(size):,.1f}" if size < 11 else f"10^{size / math.log(10):.0f}"
    favoured = "plain Plackett-Luce" if log_factor < 0 else "the EPL"
    if size < math.log(3):
        return (
            "The evidence hardly tells the EPL from plain Plackett-Luce: the Bayes factor is "
            f"{factor} to 1 in favour of {favoured}."
        )
    return f"The Bayes factor is {factor} to 1 in favour of {favoured}."


def posterior_sections(result: xr.Dataset) -> list[Section]:
    """Describe the orders, the items, the evidence and the chains."""
    orders = [] if result.attrs["orders"] == "given" else [_orders(result)]
    return [*orders, _items(result), _evidence(result), _chains(result)]


def posterior_values(result: xr.Dataset) -> dict[str, Any]:
    """Return what ``--json`` gives in place of the draws."""
    pairs = zip(
        result.likely_rho.values.tolist(), result.likely_probability.values.tolist(), strict=True
    )
    return {
        "orders": [{"rho": rho, "probability": chance} for rho, chance in pairs],
        "rho": result.likely_rho.values[0].tolist(),
        "support": result.support.mean(("chain", "draw")).values.tolist(),
        "support_interval": _interval(result).T.tolist(),
        "n_chains": result.sizes["chain"],
        "n_draws": result.sizes["draw"],
        "prior": result.attrs["prior"],
    }


def _interval(result: xr.Dataset) -> Any:
    return np.quantile(result.support.values, [0.025, 0.975], axis=(0, 1))


def _orders(result: xr.Dataset) -> Section:
    orders, chances = result.likely_rho.values.tolist(), result.likely_probability.values
    rows = [[listed(r, len(r)), f"{p:.3f}"] for r, p in zip(orders[:5], chances, strict=False)]
    if (rest := 1 - chances[:5].sum()) > 5e-4:
        rows.append(["all others", f"{rest:.3f}"])
    parts: list[str | Table] = [
        Table(["positions as they are filled (1 is best)", "probability"], rows),
        f"The first of these, in words. {order_in_words(orders[0])}",
    ]
    if (m := result.sizes["stage"]) <= 12:
        shares = enumerate(result.order_share.values, 1)
        cells = [[t, *(f"{100 * p:.0f}" if p >= 0.005 else "" for p in row)] for t, row in shares]
        parts += [
            "The chance, in percent, that each stage fills each position:",
            Table(["stage", *map(str, range(1, m + 1))], cells),
        ]
    return Section(
        "Most probable orders", parts + result.attrs["search_note"].splitlines(), Topic.ORDER
    )


def _items(result: xr.Dataset) -> Section:
    expected = np.isfinite(result.expected_rank.values).all()
    ranks = (result.expected_rank if expected else result.mean_rank).values
    header = ["item", "expected rank" if expected else "observed mean rank"]
    columns = [result["item"].values.tolist(), [number(rank, ".2f", "unseen") for rank in ranks]]
    if (opposite := float(result.opposite_share)) > SPLIT:
        meaning = (
            f"The posterior is split: orders that run the other way hold {opposite:.0%} of it, "
            f"with "
            "opposite supports. An average of the supports means nothing, so only ranks are given."
        )
    else:
        meaning = support_in_words(result.likely_rho.values[0].tolist())
        header += ["mean support", "95% credible interval"]
        columns.append([f"{p:#.3g}" for p in result.support.mean(("chain", "draw")).values])
        columns.append([f"{low:#.3g} to {high:#.3g}" for low, high in _interval(result).T])
    rows = [[column[i] for column in columns] for i in np.argsort(ranks, kind="stable")]
    cut = f"These are 100 of {len(rows):,} items; --json and --store give all."
    more = [cut] if len(rows) > 100 else []
    return Section("Items, best first", [meaning, Table(header, rows[:100]), *more], Topic.ITEMS)


def _evidence(result: xr.Dataset) -> Section:
    line = f"Log evidence {float(result.log_evidence):.2f} ± {float(result.log_evidence_se):.3f}"
    if result.log_bayes_factor == 0:
        return Section("Evidence", [f"{line} (Monte Carlo error)."])
    return Section(
        "Evidence",
        [
            f"{line}; that of plain Plackett-Luce is {float(result.forward_log_evidence):.2f} ± "
            f"{float(result.forward_log_evidence_se):.3f} (Monte Carlo errors).",
            f"{bayes_factor_text(result)} It depends on the priors.",
        ],
    )


def _chains(result: xr.Dataset) -> Section:
    orders = _PRIORS.get(result.attrs["orders"])
    rows = [
        [
            name,
            f"{result[f'{name}_rhat'].values.max():.3f}",
            f"{result[f'{name}_ess'].values.min():,.0f}",
        ]
        for name in (["support", "order"] if orders else ["support"])
    ]
    method = (
        f"{counted(result.sizes['chain'], 'chain')} of {result.sizes['draw']:,} draws; seed "
        f"{result.attrs['seed']}. The prior is Dirichlet({result.attrs['prior']:g}) on the support"
        + f", and uniform on {orders}"
        * bool(orders)
    )
    table = Table(["of the", "largest R-hat", "smallest effective size"], rows)
    return Section("Convergence", [f"{method}.", table])
