"""A fit or a check in words and tables."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._core.batch import is_plain
from .._errors import counted, listed
from .._labelled.words import item_names, order_in_words, ordinal, p_text, support_in_words
from .document import Document, Section, Table

LEVEL = 0.05

_COMPARES = {
    "t_min": "whether some two positions rank the items oppositely",
    "top": "the item chosen at the first stage",
    "paired": "which of two items is chosen earlier",
    "marginal": "each item in each position",
    "iia": "each pair of items at each stage",
    "paired_upper": "paired, for i < j only (depends on the labels)",
    "iia_upper": "iia, for i < j only (depends on the labels)",
}
_REFITS = {
    "support": "the support",
    "full": "the order and the support",
    "none": "nothing (conservative)",
}


def describe_analysis(result: xr.Dataset) -> Document:
    """Describe whichever of the fit, its uncertainty and the tests a result holds."""
    sections = [_data(result), _order(result), _support(result)]
    if "lr_pvalue" in result:
        sections.append(_extension(result))
    if "pvalue" not in result:
        return Document("", sections)
    return Document(_verdict(result), [*sections, _tests(result), _misfits(result)])


def analysis_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the object that ``--json`` prints; lists follow the order of ``items``."""
    names = (
        "rho support loglik boundary support_se aic bic exhaustive combined_pvalue order_share "
        "support_interval forward_loglik backward_loglik lr_statistic lr_pvalue"
    )
    out = {"items": result["item"].values.tolist(), "n_rankings": result.attrs["n_rankings"]}
    out |= {name: result[name].values.tolist() for name in names.split() if name in result}
    out["runners_up"] = [{"rho": rho, "loglik": loglik} for rho, loglik in _runners_up(result)]
    if "pvalue" in result:
        out["tests"] = {
            name: {"statistic": value, "pvalue": p} for name, value, p in _test_rows(result)
        }
    out |= {
        name: result.attrs[name]
        for name in ("n_dropped", "seed", "n_resamples", "refit")
        if name in result.attrs
    }
    if "left_out" in result.attrs:
        out["left_out"] = json.loads(result.attrs["left_out"])
    return out | {"reading": result.attrs["reading"].splitlines()}


def model_name(result: xr.Dataset) -> str:
    """Name what was tested."""
    if "runner_up_rho" in result:
        return "the EPL"
    rho = result.rho.values.tolist()
    plain = {1: "plain Plackett-Luce", -1: "backward Plackett-Luce"}
    return plain[rho[1] - rho[0]] if is_plain(result.rho.values) else "the EPL with this order"


def _verdict(result: xr.Dataset) -> str:
    combined, n = float(result.combined_pvalue), result.sizes["resample"]
    model = model_name(result)
    figure = f"combined p = {p_text(combined)}"
    if combined <= LEVEL:
        return (
            f"Verdict: {model} does not fit these rankings; "
            f"it is rejected at the 5% level ({figure})."
        )
    # Each test gives one replicate the smallest p-value, which sets a floor to the combined one.
    if result.sizes["test"] / (n + 1) > LEVEL and (
        result.pvalue.min() <= 1 / (n + 1) or 1 / (n + 1) > LEVEL
    ):
        return (
            f"Verdict: none. With {counted(n, 'replicate')} the test could not reject at "
            f"the 5% level ({figure}); use more."
        )
    return (
        f"Verdict: {model} is not rejected at the 5% level ({figure}). "
        "That does not show that it is true."
    )


def _data(result: xr.Dataset) -> Section:
    source = f" from {result.attrs['source']}" if "source" in result.attrs else ""
    size = (
        f"{counted(result.attrs['n_rankings'], 'ranking')} of {result.sizes['item']} items{source}."
    )
    return Section("Data", [size, *result.attrs["reading"].splitlines()])


def _runners_up(result: xr.Dataset) -> list[tuple[list[int], float]]:
    if "runner_up_rho" not in result:
        return []
    return list(
        zip(
            result.runner_up_rho.values.tolist(),
            result.runner_up_loglik.values.tolist(),
            strict=True,
        )
    )


def _order(result: xr.Dataset) -> Section:
    rho, loglik = result.rho.values.tolist(), float(result.loglik)
    others = _runners_up(result)[:3]
    search = (
        "Every order was tried."
        if result.exhaustive
        else "The search was not exhaustive: this is the best order found."
    )
    if limit := result.attrs.get("search_note"):
        search = limit if "only the forward" in limit else f"{search} {limit}"
    parts: list[str | Table] = [
        f"Positions are filled in the order {listed(rho, len(rho))} (1 is best).",
        order_in_words(rho),
        f"Log-likelihood {loglik:.2f}, AIC {float(result.aic):.1f}, BIC {float(result.bic):.1f}. "
        + (search if others else "The order was given, not estimated."),
    ]
    if others:
        plain = {
            f"{name} ({ends})": float(result[f"{name}_loglik"])
            for name, ends in (("forward", "best first"), ("backward", "worst first"))
            if f"{name}_loglik" in result
        }
        mixed = {
            listed(order, len(order)): value
            for order, value in others
            if len(plain) < 2 or not is_plain(np.array(order))
        }
        rows = [
            [order, f"{value:.3f}", f"{max(0, loglik - value):.3f}"]
            for order, value in (mixed | plain).items()
        ]
        parts.append(Table(["runner-up or plain order", "log-likelihood", "behind by"], rows))
        if loglik - others[0][1] < 2:
            parts.append("The order is uncertain: another fits almost as well.")
    if "order_share" in result:
        same = (result.resampled_rho == result.rho).all("stage")
        first = float(result.order_share.sel(stage=1, position=rho[0]))
        parts.append(
            f"Of {counted(same.size, 'resample')} of the rankers, "
            f"{float(same.mean()):.0%} give this very order, "
            f"and {first:.0%} begin with {ordinal(rho[0], len(rho))} place."
        )
    return Section("Reference order", parts)


def _support(result: xr.Dataset) -> Section:
    header = ["item", "support", "s.e. given the order", "mean rank"]
    columns = [
        result["item"].values.tolist(),
        [f"{value:#.3g}" for value in result.support.values],
        [f"{value:#.2g}" for value in result.support_se.values],
        [f"{value:.2f}" for value in result.mean_rank.values],
    ]
    if "support_interval" in result:
        header.append(f"{100 * result.attrs['level']:g}% interval, order refitted")
        columns.append(
            [f"{low:#.3g} to {high:#.3g}" for low, high in result.support_interval.values]
        )
    rows = [
        [column[i] for column in columns] for i in np.argsort(-result.support.values, kind="stable")
    ]
    parts: list[str | Table] = [
        support_in_words(result.rho.values.tolist()),
        Table(header, rows[:100]),
    ]
    if len(rows) > 100:
        parts.append(f"These are 100 of {len(rows):,} items; --json and --store give all.")
    if "order_share" in result and result.order_share.sel(stage=1, position=result.rho[0]) < 0.9:
        parts.append(
            "Resamples that begin elsewhere give the support another meaning, "
            "which widens the intervals."
        )
    if note := result.attrs["boundary_note"]:
        parts.append(f"Warning: {note}.")
    return Section("Items by support", parts)


def _extension(result: xr.Dataset) -> Section:
    p, n = float(result.lr_pvalue), result.sizes["lr_resample"]
    if 1 / (n + 1) > LEVEL:
        line = f"No answer: {counted(n, 'replicate')} cannot reject at the 5% level; use more."
        return Section("Is the extension needed?", [line])
    answer = (
        "Yes: plain Plackett-Luce is" if p <= LEVEL else "No evidence: plain Plackett-Luce is not"
    )
    line = (
        f"{answer} rejected against the EPL at the 5% level (likelihood ratio "
        f"{float(result.lr_statistic):.2f}, p = {p_text(p)} from {counted(n, 'replicate')})."
    )
    if p <= LEVEL and (gap := float(result.loglik - result.get("backward_loglik", -np.inf))) < 5:
        line += (
            " The plain backward order is enough: it is the best one."
            if gap < 1e-3
            else f" But the plain backward order does nearly as well, only {gap:.2f} behind."
        )
    return Section("Is the extension needed?", [line])


def _test_rows(result: xr.Dataset) -> Iterator[tuple[str, float, float]]:
    return zip(
        *(result[name].values.tolist() for name in ("test", "statistic", "pvalue")), strict=True
    )


def _tests(result: xr.Dataset) -> Section:
    rows = [
        [name, _COMPARES.get(name, "your own statistic"), f"{value:.5g}", p_text(p)]
        for name, value, p in _test_rows(result)
    ]
    rows.append(
        [
            "combined",
            "the smallest p-value, allowing for their number",
            "",
            p_text(result.combined_pvalue),
        ]
    )
    method = (
        f"{counted(result.sizes['resample'], 'bootstrap replicate')}, each re-estimating "
        f"{_REFITS[result.attrs['refit']]}; seed {result.attrs['seed']}."
    )
    parts: list[str | Table] = [
        method,
        Table(["test", "looks at", "statistic", "p-value"], rows, 2),
    ]
    left_out = json.loads(result.attrs.get("left_out", "{}"))
    parts += [f"{name} is left out: {reason}." for name, reason in left_out.items()]
    if "incomplete" in result.attrs:
        parts.append(
            "Replicates hide what the data hid. This assumes that how much a ranker reports does "
            "not depend on the ranking."
        )
    return Section("Goodness of fit", parts)


def _misfits(result: xr.Dataset) -> Section:
    names, n_places = item_names(result), result.sizes["stage"]

    def largest(
        table: str, size_of: Callable[[Any], Any], most: int
    ) -> Iterator[tuple[tuple[int, ...], str, str, str]]:
        if f"{table}_residual" not in result:
            return
        sizes = np.nan_to_num(size_of(result[f"{table}_residual"]).values)
        for flat in np.argsort(-sizes, axis=None, kind="stable")[:most]:
            cell = tuple(map(int, np.unravel_index(flat, sizes.shape)))
            seen, expected, residual = (
                result[f"{table}_{part}"].values[cell]
                for part in ("observed", "expected", "residual")
            )
            if sizes[cell] > 0:
                expects = f"{expected:,.0f}" if expected >= 9.5 else f"{expected:.2g}"
                yield (
                    cell,
                    "once" if seen == 1 else f"{seen:,.{int(seen < 9.5 and seen % 1 > 0)}f} times",
                    f"the model expects {expects}",
                    f"{residual:+.1f}",
                )

    rows = [
        [
            f"{names[item]} is ranked {ordinal(place + 1, n_places)} {seen}; {expects}",
            residual,
        ]
        for (place, item), seen, expects, residual in largest("marginal", abs, 3)
    ]
    # A pair's residual is minus that of its reverse, so the positive ones say it all.
    # The count leads, or it would run into a name that ends in a number.
    rows += [
        [f"{seen}, {names[i]} is chosen before {names[j]}; {expects}", residual]
        for (i, j), seen, expects, residual in largest("paired", np.positive, 1)
    ]
    rows += [
        [
            (
                f"{seen} with both left at stage {stage + 1}, "
                f"{names[i]} is chosen before {names[j]}; {expects}"
            ),
            residual,
        ]
        for (stage, i, j), seen, expects, residual in largest(
            "iia", lambda r: r.where(r.stage > 1), 1
        )
    ]
    meaning = "Residuals are in standard deviations. 'Chosen before' means at an earlier stage."
    if "incomplete" in result.attrs:
        meaning += " A ranker who hides a cell counts towards it by its chance under the model."
    caution = (
        "The largest of so many cells stand out by chance too, most of all where few are expected."
    )
    return Section("Largest residuals", [Table(["cell", "residual"], rows), meaning, caution])
