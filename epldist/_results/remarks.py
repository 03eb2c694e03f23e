"""What a fit has to say about its data and its limits."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.fitting.boundary import LOOSE, separate_parts
from .._core.fitting.mle import MLE
from .._core.likelihood.model import Likelihood
from .._core.rows.batch import ABSENT, MAX_TIED, Rows
from .._core.rows.indexing import Array
from .._data.labels import Label
from .._data.rankings import Rankings
from .._errors import counted, listed
from .._models.encoding import CONSTANTS
from .._models.specification import Specification
from .._provenance import versions
from .variables import FORMAT_VERSION

_PRIOR = "A weak prior keeps the supports finite; their ratios between these groups are arbitrary"
UNUSED_MEMBERSHIP = "Membership plays no part in this fit, since it needs two groups or more."
BALLOT_LENGTH = (
    "The groups assume that the length of a ballot is unrelated to the group. If some group lists "
    "fewer items than the others, the shares can be far off."
)
NOT_CONVERGED = (
    "the fit did not converge: it stopped short of a maximum, so do not rely on its estimates, "
    "errors or tests. A simpler model, such as a given order or fewer groups, may converge"
)


def boundary_note(spec: Specification, mle: MLE) -> str:
    """Name the items that leave the likelihood with no finite maximum, if any do."""
    rows, tiers, theta = mle.rows, mle.tiers[0], np.log(mle.model.support[0, 0])
    if not mle.boundary:
        return ""
    if mle.model.layout.n_factors and not (spec.encoding and np.any(mle.loose)):
        return _unbounded_with_factors(spec, mle)
    if spec.encoding is not None:
        return _separation(spec, mle)
    items = spec.data.items
    if not tiers.any():
        return (
            "the supports at the maximum span more than floating point holds; a weak prior was used"
        )

    def names(flags: Array) -> str:
        return f"[{listed((items[i] for i in np.flatnonzero(flags).tolist()), 100)}]"

    opening = "the likelihood has no finite maximum: under this order"
    if mle.model.layout.curve:
        sets = " and ".join(names(tiers == tier) for tier in range(tiers.max() + 1))
        return f"{opening} and dampening, the supports of {sets} run apart without end. {_PRIOR}"
    if rows.is_complete:
        chain = " before ".join(names(tiers == tier) for tier in range(tiers.max() + 1))
        return f"{opening} every ranker chooses {chain}. {_PRIOR}"
    parts, found = separate_parts(rows), []
    above, below = np.zeros((2, len(items)), bool)
    for part in range(parts.max() + 1):
        main = tiers == np.bincount(tiers[parts == part]).argmax()
        higher = (np.bincount(tiers, theta) / np.bincount(tiers))[tiers] > theta[main].mean()
        above |= (parts == part) & ~main & higher
        below |= (parts == part) & ~main & ~higher
    if parts.any():
        by_size = np.argsort(np.bincount(parts), kind="stable")
        found.append(
            f"the comparisons fall into {counted(len(by_size), 'separate part')}, between which "
            f"nothing can be said: {listed((names(parts == part) for part in by_size), 20)}"
        )
    if ends := [
        f"{names(flags)} {word} the rest"
        for flags, word in ((below, "before"), (above, "after"))
        if flags.any()
    ]:
        found.append(f"{opening} no ranker is seen to choose {', or '.join(ends)}")
    return f"{'; and '.join(found)}. {_PRIOR}"


def _unbounded_with_factors(spec: Specification, mle: MLE) -> str:
    layout, variances = mle.model.layout, np.abs(mle.covariance.diagonal())[None]
    by_item = layout.loadings(variances)[0].max(axis=0)
    if spec.encoding is None:
        by_item = np.maximum(by_item, layout.coefficients(variances)[0, 0])
    # Centring spreads some of one item's variance over all the others.
    loose = np.flatnonzero(by_item > max(LOOSE, by_item.max() / 3))
    names = listed((spec.data.items[i] for i in loose), 12)
    return (
        f"the likelihood has no finite maximum: the supports or loadings of [{names}] run off "
        "without end. A weak prior keeps them finite, so their size is arbitrary"
    )


def _separation(spec: Specification, mle: MLE) -> str:
    assert spec.encoding is not None
    assert mle.loose is not None
    loose = np.array(spec.encoding.column_of())[mle.loose.any(axis=0)]
    names = [name for name in dict.fromkeys(loose.tolist()) if name != CONSTANTS]
    cause = "some items are always chosen before others, or never compared with them"
    if names:
        cause = f"some choices are perfectly separated by {listed(names)}"
    return (
        f"the likelihood has no finite maximum: {cause}. A weak prior keeps the coefficients "
        "finite, so their size is arbitrary, as are the supports of a typical ranker"
    )


def extremes_note(items: Sequence[Label], rows: Rows) -> str:
    """Name the items of subsets that came last, or first, every time that they took part."""
    if rows.blocks is None or (rows.lengths == rows.n_items).all():
        return ""
    blocks, lengths = rows.blocks[0], rows.lengths[0]
    last = blocks[lengths - 1, np.arange(rows.n_rows)]
    compared = (blocks != ABSENT) & (last > 0)
    found = []
    for word, there in (("last", blocks == last), ("first", blocks == 0)):
        always = np.setdiff1d(rows.orders[0, compared], rows.orders[0, compared & ~there])
        if always.size:
            found.append(f"[{listed((items[i] for i in always), 100)}] always came {word}")
    return f"Whenever they took part, {' and '.join(found)}" if found else ""


def why_no_mixed_order(rows: Rows) -> str:
    """Give the cause, for rows that allow only the forward and backward orders."""
    if rows.n_slots == 2:
        return "pairs say nothing of the order: backward fits alike, with the supports inverted"
    if rows.is_ragged:
        return "the subsets differ in size"
    return f"a row has {rows.n_tied.max()} tied or unranked items, more than {MAX_TIED}"


def search_note(rows: Rows, only_one: bool = False) -> str:
    """Say what the rows keep the search for the order from telling, if anything."""
    if only_one:
        return (
            f"With dampening, rows with more than {MAX_TIED} tied or unranked items allow only "
            "this order."
        )
    if rows.blocks is None:
        return ""
    if rows.n_slots == 2:
        return "Pairs say nothing of the order: backward fits alike, with the supports inverted."
    if not rows.takes_any_order:
        cause = why_no_mixed_order(rows)
        cause = cause[0].upper() + cause[1:]
        return f"{cause}, so only the forward and backward orders were compared."
    if (hidden := np.flatnonzero((rows.blocks[0, 1:] == rows.blocks[0, :-1]).all(axis=1))).size:
        places = listed(np.union1d(hidden + 1, hidden + 2), 100)
        return f"Positions {places} are tied in every row, so their own order is arbitrary."
    return ""


def mean_ranks(rows: Rows) -> Array:
    """Return each item's observed mean rank, which is what "mean rank" means everywhere.

    It is over the rows that hold the item, with their counts and weights. A tied item, or one below
    a top, takes the middle of the places that it shares.
    """
    counts = rows.counts[0]
    totals = counts.sum(axis=0)
    return np.arange(1, len(counts) + 1) @ counts / np.where(totals > 1e-9, totals, np.nan)


def group_notes(spec: Specification, mle: MLE) -> list[str]:
    """Name groups that vanish, coincide, have no finite maximum or are too many for the rows."""
    rows, model, items = mle.rows, mle.model, spec.data.items
    sizes, found = model.mean_shares(rows)[0] * rows.n_units, []
    for group in np.flatnonzero(sizes < 0.5):
        found.append(
            f"Group {group + 1} vanishes: it holds less than one ranker. Use fewer groups."
        )
    joint = Likelihood(rows, model).log_joint(model.parameters)[0]
    shares = rows.weights[0] / rows.total[0]
    for a, b in itertools.combinations(np.flatnonzero(sizes >= 0.5), 2):
        odds = joint[a] - joint[b]
        if (odds - odds @ shares) ** 2 @ shares < 1e-3:
            found.append(
                f"Groups {a + 1} and {b + 1} coincide, so their shares are arbitrary. Use fewer "
                f"groups."
            )
    for group in np.flatnonzero(mle.tiers.any(axis=1) & (sizes >= 0.5)):
        ranked = np.argsort(-model.support[0, group], kind="stable")
        cuts = np.flatnonzero(np.diff(mle.tiers[group, ranked])) + 1
        sets = [f"[{listed((items[i] for i in part), 12)}]" for part in np.split(ranked, cuts)]
        why = f"its rankers all choose {' before '.join(sets)}"
        if len(sets) not in range(2, 9) or (rows.n_slots < rows.n_items):
            main = max(np.split(ranked, cuts), key=len) if cuts.size else ranked[:0]
            free = listed((items[i] for i in np.setdiff1d(ranked, main).astype(int)), 12)
            why = f"its rankers leave the supports of [{free}] unbounded"
        found.append(f"Group {group + 1} has no finite maximum: {why}. A weak prior was used.")
    if spec.encoding is not None and mle.boundary:
        found.append(f"In some group {_separation(spec, mle)}.")
    if rows.n_rows <= model.layout.n_parameters + 1:
        found.append(
            f"{model.layout.n_groups} groups have {model.layout.n_parameters} parameters, and "
            f"there are only {counted(rows.n_rows, 'distinct ranking')}, so other groups may fit "
            "as well."
        )
    return found


def guess_record(data: Rankings) -> dict[str, str]:
    """Return the attribute which says that the reading of the file is a guess, if it is."""
    return {"reading_guess": data._guess} if data._guess else {}


def data_record(data: Rankings) -> dict[str, Any]:
    """Return what every stored result says of its data, and of what made it."""
    return {
        "kind": "fit",
        "format_version": FORMAT_VERSION,
        "n_rankings": data.n_rankings,
        "n_dropped": data.n_dropped,
        "reading": "\n".join(data.notes),
        **guess_record(data),
        **versions(),
    }
