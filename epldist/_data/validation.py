"""The limits of the package, and checks of single arguments."""

import math
import numbers
import secrets
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.rows.indexing import Array
from .._errors import InputError, shown

Order: TypeAlias = ArrayLike | str
Seed: TypeAlias = int | str | np.random.Generator | None

# Items are numbered in 7 bits by the sampler.
MAX_ITEMS = 100
# Among which each ranker orders a subset. Partial rankings number them in 11 bits.
MAX_SUBSET_ITEMS = 2000
MAX_RANKINGS = 10_000_000
MAX_RESAMPLES = 10_000_000
# Squared reciprocals of supports must stay within floating point.
_SMALLEST_SUPPORT = 1e-150


def check_n_items(n_items: int, most: int = MAX_ITEMS) -> int:
    """Return a number of items that is within the limits."""
    if n_items < 3:
        raise InputError(
            f"at least 3 items are needed, got {n_items}: with fewer, the reference order is "
            "not identified"
        )
    if n_items > most:
        raise InputError(f"{n_items:,} items are more than the limit of {most:,}; keep fewer")
    return n_items


def whole_number(what: str, value: object, low: int, high: int | None = None) -> int:
    """Return an integer within bounds."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    bounds = f"of at least {low:,}" if high is None else f"from {low:,} to the limit of {high:,}"
    raise InputError(f"{what} must be a whole number {bounds}, got {shown(value)}")


def real_number(what: str, value: object, low: float = -math.inf) -> float:
    """Return a finite number of at least `low`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number >= low:
            return number
    bound = f" of at least {low:g}" if low > -math.inf else ""
    raise InputError(f"{what} must be a finite number{bound}, got {shown(value)}")


def check_level(level: object) -> float:
    """Return a significance or confidence level."""
    if not 0 < (value := real_number("level", level)) < 1:
        raise InputError(f"level must lie between 0 and 1, got {value:g}")
    return value


def check_seed(seed: object, name: str = "seed") -> int:
    """Return the seed, or draw one that is short enough to type, from a generator if given."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    if isinstance(seed, str) and seed.isascii() and seed.isdigit():  # as results record it
        seed = int(seed)
    return secrets.randbits(32) if seed is None else whole_number(name, seed, 0)


def _either_name(seed: Seed, rng: Seed) -> Seed:
    """Return what was given as `seed` or as `rng`."""
    if rng is not None and seed is not None:
        raise InputError("seed and rng mean the same; give one")
    return seed if rng is None else rng


def seed_or_rng(seed: Seed, rng: Seed) -> int:
    """Return the seed of a function that takes it under either name."""
    name = "seed" if rng is None else "rng, unless it is a numpy Generator,"
    return check_seed(_either_name(seed, rng), name)


def generator(rng: Seed, seed: Seed) -> np.random.Generator:
    """Return the generator of a function that takes it under either name."""
    given = _either_name(seed, rng)
    return np.random.default_rng(check_seed(given) if isinstance(given, str) else given)


def vector(what: str, values: ArrayLike, length: int | None = None) -> Array:
    """Return a one-dimensional array of floats."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(())
    if array.ndim != 1:
        raise InputError(f"{what} must be a list of numbers, got {shown(values)}")
    if length is not None and len(array) != length:
        raise InputError(f"{what} has {len(array)} values, but {length} are needed")
    return array


def permutation(what: str, values: ArrayLike, n_items: int | None = None) -> Array:
    """Return a 1-based permutation as a 0-based one."""
    array = vector(what, values, n_items)
    k = check_n_items(len(array))
    if missing := sorted(set(range(1, k + 1)) - set(array.tolist())):
        raise InputError(
            f"{what} must be a permutation of 1 to {k}, but {shown(values)} lacks {missing[0]}"
        )
    return (array - 1).astype(np.uint8)


def check_order(rho: Order, n_positions: int | None) -> Array:
    """Return a reference order, given as a permutation from 1 or by name, as a 0-based one."""
    if isinstance(rho, str) and n_positions is not None:
        if rho not in ("forward", "backward"):
            raise InputError(
                f"rho must be 'forward', 'backward' or a list of numbers, got {shown(rho)}"
            )
        forward = np.arange(n_positions, dtype=np.uint8 if n_positions < 256 else np.uint16)
        return forward if rho == "forward" else forward[::-1]
    return permutation("rho", rho, n_positions)


def check_support(values: ArrayLike, n_items: int) -> Array:
    """Return positive weights, scaled to sum to 1."""
    support = vector("support", values, n_items)
    if (bad := np.flatnonzero(~(np.isfinite(support) & (support > 0)))).size:
        raise InputError(
            "every support must be positive and finite, "
            f"but value {bad[0] + 1} is {support[bad[0]]:g}"
        )
    support /= support.max()
    if support.min() < _SMALLEST_SUPPORT:
        raise InputError(
            f"support value {support.argmin() + 1} is less than {_SMALLEST_SUPPORT:g} of the "
            "largest, which floating point cannot follow; raise it"
        )
    return support / support.sum()
