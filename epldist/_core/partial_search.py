"""The search for the reference order of partial rankings.

Gains at a fixed support have no cheap form here, so every neighbour of an order is screened by one
Newton step, and the promising ones are fitted. Where much is hidden the likelihood can have several
peaks in the support too, so the best orders are fitted from several starts.
"""

import numpy as np
import scipy  # loads scipy.optimize, which is slow to import, only on use

from .batch import Array
from .lattice import tied
from .likelihood import to_support
from .marginals import stage_marginals
from .moves import combine_moves, kick, single_moves
from .partial import PartialByPosition, subsample
from .partial_profile import (
    PartialProfile,
    canonical,
    distinguishable,
    first_guesses,
    leading_axes,
    n_orders,
    neighbours,
)
from .profile import N_BEST, TIE, Found
from .streams import stream

# A larger sample is explored on a subsample that costs about this many cells a pass.
_EXPLORED = 60_000
# The shares of hidden places beyond which the search tries harder, and harder still.
_MUCH, _MOST = 1 / 3, 1 / 2


def search_partial(data: PartialByPosition, thorough: bool = True) -> Found:
    """Find the best orders for one sample. The result depends on the data alone."""
    profile, forward = PartialProfile(data), np.arange(data.n_slots, dtype=np.uint8)
    plain = np.array([forward, forward[::-1]])
    profile.fit(plain)
    n = n_orders(profile.classes)
    exhaustive = data.takes_any_order and (n <= 24 or n * profile.work <= 3e6 * (1 + 4 * thorough))
    exhaustive = exhaustive and n <= 720
    # Trying every order tries one start of the support for each, which climbs can improve on.
    doubtful = thorough and data.n_slots > 5 and _hidden(data) > _MUCH
    if data.takes_any_order and (doubtful or not exhaustive):
        _walk(profile, thorough)
    if exhaustive:
        every = distinguishable(profile.classes)
        profile.improve(every, first_guesses(profile.counts, every))
    profile.try_other_peaks(profile.best(1 + 2 * exhaustive))
    orders = profile.best(N_BEST)
    values, theta = (np.array([profile[rho][part] for rho in orders]) for part in (0, 1))
    return Found(orders, values, theta, exhaustive, profile.fit(plain))


def _hidden(data: PartialByPosition) -> float:
    """Return the share of all places that lie in a tie."""
    return float(data.n_tied[0] @ data.weights[0] / data.total[0] / data.n_slots)


def _walk(profile: PartialProfile, thorough: bool) -> None:
    """Explore the sample or, if that is costly, a part of it, and settle the peaks on all rows."""
    data = profile.data
    if profile.work <= 2 * _EXPLORED or data.n_rows <= 400:
        _explore(profile, thorough)
        return
    scout = PartialProfile(subsample(data, max(_EXPLORED / profile.work, 200 / data.n_rows)))
    scout.classes = profile.classes
    peaks = _explore(scout, thorough)[: 1 + 3 * thorough]
    for rho in np.vstack([scout.best(3), peaks]):
        profile.fit(rho[None], (0, scout[rho][1], scout[rho][2] * scout.data.total / data.total))
    values = profile.fit(peaks)
    for rho in (profile.best(1)[0], *peaks[values > values.max() - 3 * data.n_slots]):
        _climb(profile, rho, scout)
    # A part can miss the leader's best move, so where that is cheap all rows judge the moves.
    if thorough and profile.work < 10 * _EXPLORED:
        profile.climbed.clear()
        _climb(profile, profile.best(1)[0], profile)


def _explore(profile: PartialProfile, thorough: bool) -> Array:
    """Climb from several starts, and return the peaks that were met, best first."""
    m, peaks = profile.data.n_slots, []
    # The stage of a position shows in which items it attracts, so positions are sorted along the
    # leading axes of the position by item table.
    positions, items = leading_axes(profile.counts)
    guesses = np.vstack([np.arange(m), np.argsort(positions, kind="stable")])
    starts = canonical(np.vstack([guesses, guesses[:, ::-1]]), profile.classes)
    profile.fit(starts)
    supports = np.vstack([[profile[rho][1] for rho in starts], items, -items])
    starts = np.unique(np.vstack([starts, _matched(profile, supports)]), axis=0)
    values = profile.fit(starts)
    hidden = _hidden(profile.data)
    effort = 3e7 / (profile.work * min(m * m, 300))
    # The best starts in each direction climb, since an order and its reverse are far apart.
    middle = starts - (m - 1) / 2
    falling = middle @ middle[values.argmax()] < 0
    # Where most is hidden, a poor start may lead to the best peak of the support.
    more = int(min(effort, 6)) if hidden > _MOST else effort > 20
    for side in (~falling, falling):
        for row in np.flatnonzero(side)[np.argsort(-values[side])][: 1 + thorough * more]:
            if hidden > _MUCH or values[row] > profile[profile.best(1)[0]][0] - 10 * m:
                peaks.append(_climb(profile, starts[row], profile))
    idle, rng = 0, stream("search")
    while idle < thorough * int(np.clip(effort / 10, 2 * (hidden > _MUCH), 4)):
        leader = profile.best(1)[0]
        kicks = kick(np.tile(leader, (8, 1)), rng)
        kicked = canonical(np.array([*kicks, leader[::-1]]), profile.classes)
        values = np.where((kicked == leader).all(axis=1), -np.inf, profile.fit(kicked))
        peaks.append(_climb(profile, kicked[values.argmax()], profile))
        idle = idle + 1 if profile[profile.best(1)[0]][0] < profile[leader][0] + 10 * TIE else 0
    distinct = np.unique([profile.best(1)[0], *peaks], axis=0)
    return distinct[np.argsort(-profile.fit(distinct), kind="stable")]


def _matched(profile: PartialProfile, theta: Array) -> Array:
    """Fit, for each log-support, the order whose stages best match the positions that are seen."""
    data = profile.data
    if data.n_slots < data.n_items or data.n_slots > 30:
        orders = np.argsort(-(theta @ profile.counts.T).round(9), kind="stable")
    else:
        theta = np.vstack([theta / 2, theta, theta * 2]).clip(-30, 30)
        seen = np.zeros(profile.counts.shape)
        slot, row = np.nonzero(~tied(data.blocks[0]))
        np.add.at(seen, (slot, data.orders[0, slot, row]), data.weights[0, row])
        fits = np.log(stage_marginals(to_support(theta))) @ seen.T
        orders = np.array(
            [scipy.optimize.linear_sum_assignment(table, maximize=True)[1] for table in fits]
        )
    orders, first = np.unique(canonical(orders, profile.classes), axis=0, return_index=True)
    new = np.array([rho not in profile for rho in orders])
    profile.improve(orders[new], theta[first[new]])
    return orders


def _climb(profile: PartialProfile, rho: Array, scout: PartialProfile) -> Array:
    """Move positions uphill, and return where that ends.

    A `scout` with fewer rows picks the moves that are screened on all.
    """
    m = len(rho)
    while rho.tobytes() not in profile.climbed:
        profile.climbed.add(rho.tobytes())
        near, moves = neighbours(rho, profile.classes)
        if scout is not profile:
            scout.fit(rho[None])
            kept = np.argsort(-scout.screen(near, scout[rho]), kind="stable")[: m + 3]
            near, moves = near[kept], moves[kept]
        promise = profile.screen(near, profile[rho]) - profile[rho][0]
        gains = np.zeros((1, len(single_moves(m)[0])))
        gains[0, moves[moves >= 0]] = promise[moves >= 0]
        hopeful = near[np.argsort(-promise, kind="stable")]
        trials = np.vstack(
            [canonical(combine_moves(rho[None], gains), profile.classes), hopeful[:2]]
        )
        values = profile.fit(trials, profile[rho])
        if values.max() <= profile[rho][0] + TIE and scout is profile:
            # One step promises too little for a move that changes the support by much.
            trials = np.vstack([hopeful[2:8], _matched(profile, profile[rho][1][None])])
            values = profile.fit(trials, profile[rho])
        if values.max() > profile[rho][0] + TIE:
            rho = trials[values.argmax()]
    return rho
