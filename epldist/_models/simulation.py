"""The data models of simulations, and how their true parameters are drawn."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.likelihood import alternatives
from .._core.likelihood.method import to_support
from .._core.likelihood.sampling import choice_times
from .._core.rows.indexing import CELLS, Array, chunks
from .._data.rankings import Rankings
from .._data.validation import (
    MAX_ITEMS,
    MAX_RANKINGS,
    Seed,
    check_order,
    check_support,
    generator,
    permutation,
    real_number,
    vector,
    whole_number,
)
from .._errors import InputError, listed, one_of, shown
from .mixture_model import Mixture
from .model import EPL

Truth = dict[str, Any]

DEFAULT_RANGES: dict[str, Any] = {
    "rho": "uniform",
    "support": [0.0, 1.0],
    "centre": "uniform",
    "theta": [0.0, 1.0],
    "means": [0.0, 1.0],
    "variance": [1.0, 1.0],
    "share": [0.5, 0.5],
    "spread": [0.35, 0.35],
    "dampening": [0.3, 0.3],
    "factors": [1.0, 1.0],
    "loading_sd": [1.0, 1.0],
}


@dataclass(frozen=True)
class Model:
    """A sampler of 0-based orderings, or None for EPLs, and the names of its parameters.

    Those that are `optional` are not drawn from a study's ranges, but `simulate` takes them.
    """

    sampler: Callable[..., Array] | None
    parameters: tuple[str, ...]
    optional: tuple[str, ...] = ()


MODELS = {
    "epl": Model(None, ("rho", "support")),
    "mallows_kendall": Model(alternatives.mallows_kendall, ("centre", "theta")),
    "mallows_cayley": Model(alternatives.mallows_cayley, ("centre", "theta")),
    "mallows_hamming": Model(alternatives.mallows_hamming, ("centre", "theta")),
    "thurstone": Model(alternatives.thurstone, ("means", "variance")),
    "two_groups": Model(None, ("share", "spread")),
    "dampened": Model(None, ("rho", "support", "dampening")),
    "factors": Model(None, ("support", "factors", "loading_sd"), ("rho", "loadings")),
}


def check_ranges(given: Mapping[str, Any], sizes: list[int]) -> dict[str, Any]:
    """Validate a study's ``[parameters]`` table for its numbers of items, and add the defaults."""
    ranges = dict(DEFAULT_RANGES)
    for key, value in given.items():
        name = f"parameters.{one_of('key in [parameters]', key, DEFAULT_RANGES)}"
        if key in ("rho", "centre"):
            if isinstance(value, str):
                ranges[key] = one_of(name, value, ("uniform", "forward", "backward"))
            else:
                for k in sizes:  # a fixed order suits only one K
                    ranges[key] = (permutation(name, value, k) + 1).tolist()
            continue
        bounds = list(value) if isinstance(value, list | tuple) else [value, value]
        bounds = [real_number(name, bound, -np.inf if key == "means" else 0) for bound in bounds]
        if key in ("support", "means") and len(bounds) > 2:  # one for each item
            for k in sizes:
                vector(name, bounds, k)
            if key == "support":
                check_support(bounds, len(bounds))
            ranges[key] = bounds
            continue
        if len(bounds) != 2 or bounds[0] > bounds[1]:
            raise InputError(f"{name} must be a number or a range [low, high], got {shown(value)}")
        if key in ("support", "variance", "dampening") and bounds[1] == 0:
            raise InputError(f"{name} must be positive, got {shown(value)}")
        if key == "factors" and bounds != [_check_factors(name, value)] * 2:
            raise InputError(f"{name} must be one number, got {shown(value)}")
        ranges[key] = [_check_share(name, b) for b in bounds] if key == "share" else bounds
    return ranges


def draw_truth(
    model: str, n_items: int, ranges: Mapping[str, Any], rng: np.random.Generator, **given: Any
) -> Truth:
    """Draw a model's parameters, other than those `given`, with permutations from 1."""
    truth: Truth = {}
    for name in MODELS[model].parameters:
        rule = ranges[name]
        if name in ("rho", "centre"):
            forward = np.arange(1, n_items + 1)
            named = {
                "uniform": rng.permutation(forward),
                "forward": forward,
                "backward": forward[::-1],
            }
            truth[name] = named[rule] if isinstance(rule, str) else np.array(rule)
        elif len(rule) > 2:
            truth[name] = np.array(rule)
        else:
            low, high = rule
            # Counting down from the top keeps a support or a variance away from exactly 0.
            truth[name] = high - (high - low) * rng.random(
                n_items if name in ("support", "means") else None
            )
    if "support" in truth:
        truth["support"] /= truth["support"].sum()
    truth |= given
    if model == "two_groups":
        truth["supports"] = to_support(rng.normal(0, truth["spread"], (2, n_items)))
    if model == "factors":
        truth.setdefault("rho", np.arange(1, n_items + 1))
        if "loadings" in truth:
            del truth["loading_sd"]
        else:
            drawn = rng.normal(0, truth["loading_sd"], (n_items, round(truth["factors"])))
            truth["loadings"] = drawn - drawn.mean(axis=0)
        truth["factors"] = truth["loadings"].shape[1]
    return truth


def _draw_on_a_continuum(truth: Truth, n_rankings: int, rng: np.random.Generator) -> Array:
    """Draw each ranker's standard normal z, then an ordering with the log-supports c + z Lambda."""
    z = rng.standard_normal((n_rankings, truth["factors"]))
    support = to_support(np.log(truth["support"]) + z @ truth["loadings"].T)
    by_stage = np.argsort(choice_times(support, None, rng))
    return np.asarray(by_stage[:, np.argsort(truth["rho"])], np.uint8)


def draw_sample(model: str, truth: Truth, n_rankings: int, rng: np.random.Generator) -> Rankings:
    """Draw rankings of the items 1 to K."""
    sampler = MODELS[model].sampler
    if model == "two_groups":
        groups = [EPL("forward", support) for support in truth["supports"]]
        return Mixture([truth["share"], 1 - truth["share"]], groups).sample(n_rankings, rng)
    if model == "factors":
        k = len(truth["support"])
        parts = chunks(n_rankings, CELLS / k)
        orders = np.vstack([_draw_on_a_continuum(truth, c.stop - c.start, rng) for c in parts])
        return Rankings._build(orders, np.ones(n_rankings), range(1, k + 1))
    if sampler is None:
        k, fall = len(truth["rho"]), truth.get("dampening")
        curve = None if fall is None else np.geomspace(1, fall, k - 1) / max(1, fall)
        return EPL(truth["rho"], truth["support"], sharpness=curve).sample(n_rankings, rng)
    location, spread = (truth[name] for name in MODELS[model].parameters)
    if "centre" in truth:
        location = (location - 1).astype(np.uint8)
    k = len(location)
    step = CELLS // k
    sizes = [min(step, n_rankings - start) for start in range(0, n_rankings, step)]
    orders = np.concatenate([sampler(rng, n, location, spread).astype(np.uint8) for n in sizes])
    return Rankings._build(orders, np.ones(n_rankings), range(1, k + 1))


def simulate(
    model: str,
    n_items: int | None,
    n_rankings: int,
    rng: Seed = None,
    *,
    seed: Seed = None,
    **parameters: Any,
) -> tuple[Rankings, Truth]:
    """Draw a sample from a built-in model.

    Parameters
    ----------
    model : str
        "epl", "dampened", "mallows_kendall", "mallows_cayley", "mallows_hamming", "thurstone",
        "two_groups" or "factors".
    n_items : int or None
        The number of items. None takes it from the parameters.
    n_rankings : int
    rng, seed : int or numpy.random.Generator, optional
        A seed or a generator, under either name.
    **parameters
        ``rho`` and ``support`` for the EPL; ``centre`` (an ordering, best first) and ``theta``
        for Mallows; ``means`` and ``variance`` for Thurstone. "two_groups" are two forward
        groups, the first with a ``share`` of 0.5, whose log-supports are drawn with a standard
        deviation ``spread`` of 0.35. "dampened" is an EPL whose last choice has ``dampening``
        times the sharpness of its first, 0.3 by default. "factors" has a ``support``, a ``rho``
        that is forward by default, and ``loadings`` by item and factor; or else so many
        ``factors``, 1 by default, whose loadings are drawn with a ``loading_sd`` of 1. Any left out
        is drawn as in a study.

    Returns
    -------
    data : Rankings
        Rankings of the items 1 to K.
    truth : dict
        The parameters that were used.

    Examples
    --------
    >>> data, truth = simulate("mallows_kendall", 4, 50, rng=1, theta=0.5)
    >>> data.n_rankings, sorted(truth)
    (50, ['centre', 'theta'])
    """
    own = MODELS[one_of("model", model, MODELS)]
    names = own.parameters + own.optional
    if "loadings" in parameters and {"factors", "loading_sd"} & set(parameters):
        raise InputError("factors and loading_sd are for drawing loadings; drop them, or loadings")
    for name in parameters:
        one_of(f"{model} parameter", name, names)
    if n_items is None:
        lengths = [
            len(np.atleast_1d(np.asarray(value, object)))
            for name, value in parameters.items()
            if name in ("rho", "support", "centre", "means", "loadings")
            and not isinstance(value, str)
        ]
        if not lengths:
            other = "" if model == "two_groups" else f", or the {listed(names[:1])}"
            raise InputError(f"give the number of items (--items){other}")
        n_items = lengths[0]
    k = whole_number("n_items", n_items, 3, MAX_ITEMS)
    n = whole_number("n_rankings", n_rankings, 1, MAX_RANKINGS)
    rng = generator(rng, seed)
    given = {name: _check_parameter(name, value, k) for name, value in parameters.items()}
    truth = draw_truth(model, k, DEFAULT_RANGES, rng, **given)
    return draw_sample(model, truth, n, rng), truth


def _check_parameter(name: str, value: Any, n_items: int) -> Any:
    if name in ("rho", "centre"):
        check = partial(permutation, name) if name == "centre" else check_order
        return check(value, n_items).astype(int) + 1
    if name == "support":
        return check_support(value, n_items)
    if name == "means":
        return np.array([real_number("each mean", mean) for mean in vector(name, value, n_items)])
    if name == "loadings":
        return _check_loadings(value, n_items)
    if name == "factors":
        return _check_factors(name, value)
    if name in ("variance", "dampening") and value == 0:
        raise InputError(f"{name} must be positive, got 0")
    return _check_share(name, value) if name == "share" else real_number(name, value, 0)


def _check_factors(name: str, value: Any) -> int:
    number = value[0] if isinstance(value, list | tuple) else value
    return whole_number(name, int(number) if number in range(1, 11) else number, 1, 10)


def _check_loadings(value: Any, n_items: int) -> Array:
    table = np.asarray(value, object)
    if table.ndim not in (1, 2) or len(table) != n_items or not table.size:
        raise InputError(
            f"loadings must have a number, or a row of them, for each of {n_items} items, got "
            f"{shown(value)}"
        )
    numbers = [real_number("each loading", loading) for loading in table.ravel()]
    return np.reshape(numbers, (n_items, -1))


def _check_share(name: str, value: Any) -> float:
    if not 0 < (share := real_number(name, value)) < 1:
        raise InputError(f"{name} must lie between 0 and 1, got {share:g}")
    return share
