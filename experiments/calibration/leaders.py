"""Print what leads `compare` on published files, which EPLDIST_TEST_DATA names the folder of."""

import os
import warnings
from pathlib import Path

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

if __name__ == "__main__" and (folder := os.environ.get("EPLDIST_TEST_DATA")):
    print(
        "| file | N, K | leader | groups | lead | best of one group | lead |\n" + "| --- " * 7 + "|"
    )
    with local_cluster(None) as client, warnings.catch_warnings(action="ignore"):
        for name in FILES:
            data = epldist.read_rankings(Path(folder, name), incomplete="top")
            table = epldist.compare(data, client=client, progress=False).to_dataframe()
            # A search that ends on a plain order is the same model again.
            table = table.dropna().drop_duplicates(["orders", "n_parameters"])
            every, single = (
                (part.index[0], f"{part.criterion.diff().iloc[1]:,.0f}")
                for part in (table, table[table.groups == 1])
            )
            size = f"{data.n_rankings:,}, {data.n_items}"
            print(
                "|",
                *(
                    f"{cell} |"
                    for cell in (name, size, every[0], table.groups.iloc[0], every[1], *single)
                ),
                flush=True,
            )
