"""Write ``stores.zip``. Run it with release 2 (commit ab38914) first on the path, and no other."""

import json
import pickle
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import epldist
from epldist._studies import runner

STUDIES = {
    "power": {
        "kind": "power",
        "seed": 11,
        "top": 3,
        "models": ["epl", "two_groups"],
        "tests": "all",
        "n_items": [5],
        "n_rankings": [200],
        "n_datasets": 2,
        "n_resamples": 39,
    },
    "recovery": {
        "kind": "recovery",
        "seed": 11,
        "top": 3,
        "n_items": [4, 5],
        "n_rankings": [400],
        "n_datasets": 3,
    },
}
ITEMS = ["tea", "café", "007", "milk", "cola"]


def write(folder):
    groups = [
        epldist.EPL("forward", [16, 8, 4, 2, 1], ITEMS),
        epldist.EPL([5, 1, 4, 2, 3], [8, 16, 1, 2, 4], ITEMS),
    ]
    model = epldist.Mixture([2, 1], groups)
    data = model.sample(400, 1)
    tops = epldist.Rankings.from_orderings(
        [list(row[: 2 + n % 2]) for n, row in enumerate(data.orderings)],
        data.counts,
        incomplete="top",
    )
    mixture = epldist.fit_mixture(data, [1, 2])
    results = {
        "mixture": mixture.to_dataset(),
        "mixture_check": epldist.merge_results(
            epldist.check(data, n_resamples=39, seed=5, groups=mixture),
            epldist.bootstrap_fit(data, 19, seed=5, groups=mixture),
        ),
        "posterior": epldist.sample_posterior(data, 300, 2, seed=5),
        "predictive": epldist.check(data, n_resamples=39, refit="posterior", seed=5),
        "rejected": epldist.check(data, "all", 199, seed=5),
        "tops": epldist.check(tops, n_resamples=199, seed=5),
    }
    results["tops.zip"] = results["tops"]
    for name, result in results.items():
        epldist.save_results(result, folder / name)
    jobs = runner.missing_jobs
    for name, keys in STUDIES.items():
        results[name] = epldist.run_study(keys, folder / name)
        with mock.patch.object(runner, "missing_jobs", lambda *given: list(jobs(*given))[-1:]):
            results[f"unfinished_{name}"] = epldist.run_study(keys, folder / f"unfinished_{name}")
    values = {name: result.to_dict() for name, result in results.items()}
    (folder / "values.json").write_text(json.dumps({"studies": STUDIES, "results": values}))
    objects = [data, tops, model, mixture, epldist.fit_mixture(tops, 1), epldist.fit(tops)]
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    assert epldist.__version__ == "0.2.0"
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        shutil.make_archive(str(Path(__file__).with_name("stores")), "zip", scratch)
