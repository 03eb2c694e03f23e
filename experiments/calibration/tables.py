"""Pack the finished calibration studies, and print their tables into ``docs/calibration.md``.

A study's table stands between two comments that hold its name.
"""

import re
from pathlib import Path

import epldist
from epldist._core.checks.statistics import DEFAULT_TESTS, REASONS

HERE = Path(__file__).parent
PACKED, PAGE = HERE.parent / "results" / "calibration", HERE.parents[1] / "docs" / "calibration.md"
TESTS = (*DEFAULT_TESTS, *REASONS, "combined")


def table(name: str) -> str:
    """Return a study's means, or its rates of rejection, as percentages in Markdown."""
    results = epldist.open_results(PACKED / f"{name}.zarr.zip")
    if results.attrs["kind"] == "power":
        rates = epldist.rejection_rates(results)
        rates = (
            rates.rename(top="places") if "top" in rates.coords else rates
        )  # a test has that name
        means = rates.rate.to_dataset("test").assign(n=rates.n.max("test"))
    else:
        means = epldist.study_means(results)
        means = means[["n", *(own for own in means if f"{own}_n" in means)]]
    labels = [dim for dim in means.dims if means.sizes[dim] > 1]
    rows = means.expand_dims("all").to_dataframe().dropna(axis=1, how="all").reset_index()
    columns = [own for own in means if own != "n" and own in rows]
    columns.sort(key=lambda own: TESTS.index(own) if own in TESTS else -1)
    lines = [
        [*labels, "data sets", *(own if own in TESTS else own.replace("_", " ") for own in columns)]
    ]
    lines.append(["---"] * len(labels) + ["---:"] * (1 + len(columns)))
    for row in rows.to_dict("records"):
        figures = (f"{100 * row[own]:.1f}".replace("nan", "") for own in columns)
        lines.append([*(str(row[dim]) for dim in labels), f"{row['n']:,}", *figures])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def page() -> str:
    """Return the page with every table as the stored results give it."""
    pattern = r"(<!-- (\w+) -->\n).*?(<!-- end -->)"
    return re.sub(pattern, lambda m: f"{m[1]}{table(m[2])}{m[3]}", PAGE.read_text(), flags=re.S)


if __name__ == "__main__":
    PACKED.mkdir(exist_ok=True)
    for store in sorted(HERE.glob("*.zarr")):
        if not ((found := epldist.open_results(store)).status == 1).all():
            raise SystemExit(f"{store.name} is unfinished; run it again first")
        epldist.save_results(found, PACKED / f"{store.name}.zip", overwrite=True)
    PAGE.write_text(page())
