"""Seeded samples on which a search is hard, with the best log-likelihood known for each.

``python corpus.py [FAMILY ...]`` fits them and counts the misses; ``--record`` keeps any better
value in ``corpus.json``. Published files are added where EPLDIST_TEST_DATA names their folder.
"""

import itertools
import json
import os
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dask
import numpy as np

import epldist

KNOWN = Path(__file__).with_suffix(".json")
MODELS = ("epl", "mallows_kendall", "mallows_cayley", "mallows_hamming", "thurstone")
# A sample's name, what draws it from a generator, and its number of groups.
Case = tuple[str, Callable[[np.random.Generator], epldist.Rankings], int]


def simulated(model: str, k: int, n: int, top: int, given: dict, rng: object) -> epldist.Rankings:
    """Draw from a built-in model, and keep the first `top` places."""
    data = epldist.simulate(model, k, n, rng, **given)[0]
    ranks = data.ranks * (data.ranks <= top)
    return epldist.Rankings.from_ranks(ranks, None, data.counts, incomplete="top")


def mixture(g: int, k: int, rng: np.random.Generator) -> epldist.Mixture:
    """Draw groups with uniform orders, standard normal log-supports and weights within 1 to 2."""
    groups = [epldist.EPL(rng.permutation(k) + 1, np.exp(rng.normal(size=k))) for _ in range(g)]
    return epldist.Mixture(1 + rng.random(g), groups)


def grouped(g: int, k: int, n: int, tops: list[int], rng: np.random.Generator) -> epldist.Rankings:
    """Draw from such groups, and cut each ranking to one of the lengths."""
    data = mixture(g, k, rng).sample(n, rng)
    ranks = np.repeat(data.ranks, data.counts, axis=0)
    return epldist.Rankings.from_ranks(
        ranks * (ranks <= rng.choice(tops, (n, 1))), incomplete="top"
    )


def unanimous() -> Iterator[Case]:
    """Near-unanimous rankers, whose likelihood has many peaks."""
    for model, k, n in itertools.product(MODELS, (8, 10, 15, 20), (6, 12, 30, 150)):
        sharp = {"epl": {"support": np.exp(-2.0 * np.arange(k))}, "thurstone": {"variance": 3e-3}}
        yield (
            f"{model} {k} {n}",
            partial(simulated, model, k, n, k, sharp.get(model, {"theta": 3})),
            1,
        )


def uniform() -> Iterator[Case]:
    """Near-uniform rankers, where noise makes the peaks."""
    for model, k, n in itertools.product(MODELS[::2], (8, 10, 15, 20), (30, 150, 600, 3000)):
        flat = {"epl": {"support": np.linspace(1, 1.2, k)}, "thurstone": {"variance": 100}}
        yield (
            f"{model} {k} {n}",
            partial(simulated, model, k, n, k, flat.get(model, {"theta": 0.1})),
            1,
        )


def ordinary() -> Iterator[Case]:
    """Parameters drawn as in a study."""
    sizes = [*itertools.product((7, 10, 15, 30), (12, 100, 1000)), (12, 20_000)]
    for model, (k, n) in itertools.product(MODELS, sizes):
        yield f"{model} {k} {n}", partial(simulated, model, k, n, k, {}), 1


def tops() -> Iterator[Case]:
    """Short tops, whose likelihood has several peaks in the support too."""
    shapes = [(6, 2, 300), (7, 3, 500), (8, 3, 5000), (9, 3, 150), (9, 3, 30_000), (10, 4, 2000)]
    for (k, top, n), copy in itertools.product([*shapes, (12, 3, 500)], range(6)):
        model = "epl" if copy < 4 else MODELS[3 * copy - 11]
        yield f"{model} {k} {top} {n} {copy}", partial(simulated, model, k, n, top, {}), 1
    for copy in range(2):
        yield f"epl 15 3 1000 {copy}", partial(simulated, "epl", 15, 1000, 3, {}), 1
    for rare, rho in (
        (0.012, [10, 9, 8, 6, 2, 7, 5, 1, 3, 4]),
        (81, [9, 3, 1, 5, 4, 7, 2, 6, 10, 8]),
    ):
        given = {"rho": rho, "support": [rare, *np.linspace(0.1, 0.9, 9)]}
        yield f"rarely seen {rare}", partial(simulated, "epl", 10, 20_000, 3, given), 1
    for k, copy in itertools.product((7, 9), range(3)):
        yield f"any length {k} {copy}", partial(grouped, 1 + copy // 2, k, 1000, [*range(1, k)]), 1


def groups() -> Iterator[Case]:
    """Two to four groups with free orders, and as many as are fitted."""
    for g, k in itertools.product((2, 3, 4), (5, 6, 7, 8, 10)):
        yield f"{g} {k} 600", partial(grouped, g, k, 600, [k]), g
    yield "4 of 3 10 5000", partial(grouped, 3, 10, 5000, [10]), 4
    for g, k in itertools.product((2, 4), (5, 7)):
        yield f"{g} {k} 2000 tops", partial(grouped, g, k, 2000, [2, 3, 4, k]), g


def published() -> Iterator[Case]:
    """Files that are not distributed here."""
    folder = Path(os.environ.get("EPLDIST_TEST_DATA", "absent"))
    files = {
        "potato_visual.csv": [1],
        "00035-00000005.soc": [1],
        "00012-00000001.soc": [1],
        "00009-00000001.soc": [1],
        "dublin_west.csv": [1],
        "two_groups_hard.csv": [2],
        "d_occup.csv": [1, 2],
        "d_german.csv": [4],
        "d_gaming.csv": [4],
        "sports.csv": [3],
        "d_carconf.csv": [4],
        "d_apa.csv": [4],
    }
    for name, numbers in files.items() if folder.exists() else ():
        for g in numbers:
            layout = "ranks" if name.startswith("potato") else None
            yield f"{name} {g}", partial(_read, folder / name, layout), g


def _read(path: Path, layout: str | None, rng: object) -> epldist.Rankings:
    return epldist.read_rankings(path, layout, "top")


FAMILIES = {f.__name__: f for f in (unanimous, uniform, ordinary, tops, groups, published)}


def fitted(family: str, name: str) -> tuple[float, float]:
    """Return the log-likelihood that the search reaches on a sample, and its seconds."""
    draw, g = next(case[1:] for case in FAMILIES[family]() if case[0] == name)
    data = draw(np.random.default_rng(zlib.crc32(f"{family} {name}".encode())))
    start = time.process_time()
    with dask.config.set(scheduler="sync"), warnings.catch_warnings(action="ignore"):
        call = epldist.fit if g == 1 else partial(epldist.fit_mixture, groups=g)
        fit = call(data, progress=False)
    return fit.loglik, time.process_time() - start


def main(words: list[str]) -> None:
    """Print a row for each family."""
    known = json.loads(KNOWN.read_text())
    print("| family | samples | missed by 0.1 | by 1 | worst | seconds |\n" + "| --- " * 6 + "|")
    for family in [word for word in words if word != "--record"] or FAMILIES:
        found = {name: fitted(family, name) for name, _, _ in FAMILIES[family]()}
        best = known.setdefault(family, {})
        best |= {name: max(best.get(name, -np.inf), round(v[0], 3)) for name, v in found.items()}
        gaps = np.array([best[name] - value for name, (value, _) in found.items()])
        seconds = sum(seconds for _, seconds in found.values())
        row = family, len(gaps), (gaps > 0.1).sum(), (gaps > 1).sum(), f"{gaps.max(initial=0):.1f}"
        print("|", *(f"{cell} |" for cell in (*row, f"{seconds:.0f}")), flush=True)
    if "--record" in words:
        KNOWN.write_text(json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
