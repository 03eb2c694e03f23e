"""Print what leads `compare` on published files, which EPLDIST_TEST_DATA names the folder of."""

import os
import warnings
from pathlib import Path

import xarray as xr

import epldist
from epldist._cluster.clients import local_cluster

FILES = (
    "00024-00000001.soc",
    "00002-00000001.toc",
    "d_german.csv",
    "d_occup.csv",
    "d_gaming.csv",
    "d_carconf.csv",
    "sports.csv",
    "d_apa.csv",
    "dublin_west.csv",
)

HEADER = "file", "N, K", "leader", "groups or factors", "lead", "groups or a continuum", "by"


def row(name: str, data: epldist.Rankings, table: xr.Dataset) -> list[object]:
    """Describe one comparison."""
    # A search that ends on a plain order is the same model again.
    models = table.to_dataframe().dropna().drop_duplicates(["orders", "n_parameters"])
    leader, lead = models.iloc[0], models.criterion.diff().iloc[1]
    differences = epldist.summarise(table, as_dict=True)["differences"]
    return [
        f"`{name}`",
        f"{data.n_rankings:,}, {data.n_items}",
        f"`{leader.name}`",
        leader.factors or (leader.groups if leader.groups > 1 else ""),
        f"{lead:,.0f}",
        differences["answer"],
        f"{differences['lead']:,.0f}",
    ]


if __name__ == "__main__" and (folder := os.environ.get("EPLDIST_TEST_DATA")):
    print(f"| {' | '.join(HEADER)} |\n| --- | --- | --- | ---: | ---: | --- | ---: |")
    with local_cluster(None) as client, warnings.catch_warnings(action="ignore"):
        for name in FILES:
            data = epldist.read_rankings(Path(folder, name), incomplete="top")
            table = epldist.compare(data, client=client, progress=False)
            print("|", *(f"{cell} |" for cell in row(name, data, table)), flush=True)
