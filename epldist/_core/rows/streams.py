"""Random streams keyed by the values that identify a piece of work."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np

# The stride of PCG64.jumped, which builds a new generator each time and is far slower.
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835

Key = tuple[int | str, ...]


def stream(*key: int | str) -> np.random.Generator:
    """Return the generator for a key, such as (seed, model, K, N, data set)."""
    digest = hashlib.sha256(json.dumps(key).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))


def substreams(key: Key, numbers: range) -> Iterator[np.random.Generator]:
    """Yield the generator of each numbered replicate; each is valid until the next is taken.

    A replicate's draws do not depend on how replicates are cut into batches or tasks.
    """
    rng = stream(*key)
    bits = rng.bit_generator
    assert isinstance(bits, np.random.PCG64)
    origin = bits.state
    for number in numbers:
        bits.state = origin
        bits.advance(number * _JUMP % 2**128)
        yield rng
