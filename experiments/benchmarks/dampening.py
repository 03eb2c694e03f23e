"""Dampening and `compare`, against the plain model."""

from collections.abc import Iterator
from functools import partial

import dask
from timing import Row, ratio, side_by_side

import epldist


def dampened_costs() -> Iterator[Row]:
    """Time a fit, a replicate and a comparison, each on data from its own model."""
    for k, n in ((5, 300), (10, 450), (15, 10_000)):
        plain, data = (epldist.simulate(m, k, n, 0, rho="forward")[0] for m in ("epl", "dampened"))
        fit, size = partial(epldist.fit, data, progress=False), f"K = {k}, N = {n:,}"
        cost = ratio(
            side_by_side(partial(fit, "forward", dampening="steady"), partial(fit, "forward"))
        )
        yield Row(
            f"a forward dampened fit, {size}", f"{cost:.1f}x a plain one", "at most 5x", cost <= 5
        )
        check = partial(epldist.check, seed=1, rho="forward", progress=False)
        with dask.config.set(scheduler="sync"):
            cost = ratio(
                side_by_side(
                    partial(epldist.compare, data, 1, factors=0, progress=False), fit, rounds=3
                )
            )
            yield Row(
                f"`compare --groups 1 --factors 0`, {size}",
                f"{cost:.1f}x one `fit`",
                "at most 10x",
                cost <= 10,
            )
            if k == 10:
                calls = partial(check, data, dampening="steady"), partial(check, plain)
                cost = ratio(side_by_side(*calls, rounds=3))
                yield Row(
                    f"a dampened replicate, {size}",
                    f"{cost:.1f}x a plain one",
                    "at most 6x",
                    cost <= 6,
                )
