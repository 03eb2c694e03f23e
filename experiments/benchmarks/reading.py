"""Reading a large file, against pandas."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, one_core, ratio, side_by_side

import epldist
from epldist._reading.formats.delimited import parse_delimited


def large_files() -> Iterator[Row]:
    """Read 100,000 and 1,000,000 rows of ten items, as ranks and as orderings."""
    table = np.random.default_rng(0).permuted(np.tile(np.arange(1, 11), (1_000_000, 1)), axis=1)
    headers = {"ranks": list("ABCDEFGHIJ"), "orderings": [f"rank_{n}" for n in range(1, 11)]}
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for layout, header in headers.items():
            peaks = []
            for path, rows in ((small, table[:100_000]), (large, table)):
                pd.DataFrame(rows, columns=header).to_csv(path, index=False)
                tracemalloc.start()
                epldist.read_rankings(path)
                peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
                tracemalloc.stop()
            read = epldist.read_rankings
            contestants = partial(read, large), partial(pd.read_csv, large), partial(read, small)
            with one_core():
                seconds = side_by_side(
                    *contestants, partial(parse_delimited, large.read_text()), rounds=7
                )
            freely = ratio(side_by_side(*contestants[:2]))
            measured = (
                f"{ratio(seconds):.1f}x `pandas.read_csv` ({freely:.1f}x if "
                "pandas may use all cores)"
            )
            yield Row(
                f"reading a million rows of ten {layout}",
                measured,
                "at most 3x",
                ratio(seconds) <= 3,
            )
            yield Row("share of that time in splitting cells", f"{ratio(seconds, 3, 0):.0%}")
            more = ratio(seconds, 0, 2), peaks[1] / peaks[0]
            measured = f"{more[0]:.1f}x the time, {more[1]:.1f}x the memory ({peaks[1]:.0f} MB)"
            yield Row(
                "the same against 100,000 rows", measured, "linear (at most 12x)", max(more) <= 12
            )
