"""Write ``stores.zip``. Run it with release 1 (commit 0a55d68) first on the path, and no other."""

import json
import pickle
import shutil
import tempfile
from pathlib import Path
from unittest import mock

from epldist._execution import study

import epldist

STUDIES = {
    "power": {
        "kind": "power",
        "seed": 11,
        "models": ["epl", "mallows_kendall", "thurstone"],
        "n_items": [4, 8],
        "n_rankings": [200],
        "n_datasets": 2,
        "n_resamples": 39,
        "refit": ["support", "none", "full"],
    },
    "recovery": {
        "kind": "recovery",
        "seed": 11,
        "n_items": [4, 8],
        "n_rankings": [200],
        "n_datasets": 3,
    },
}


def write(folder):
    data = epldist.EPL([3, 1, 4, 2], [4, 3, 2, 1], ["tea", "café", "007", "milk"]).sample(150, 1)
    results = {
        "check": epldist.check(data, n_resamples=39, seed=5),
        "bootstrap": epldist.bootstrap_fit(data, 19, seed=5),
        "ratio": epldist.likelihood_ratio_test(data, 19, seed=5),
    }
    results["check.zip"] = results["check"]
    for name, result in results.items():
        epldist.save_results(result, folder / name)
    jobs = study._jobs
    for name, keys in STUDIES.items():
        results[name] = epldist.run_study(keys, folder / name)
        with mock.patch.object(study, "_jobs", lambda *given: list(jobs(*given))[-1:]):
            results[f"unfinished_{name}"] = epldist.run_study(keys, folder / f"unfinished_{name}")
    values = {name: result.to_dict() for name, result in results.items()}
    (folder / "values.json").write_text(json.dumps({"studies": STUDIES, "results": values}))
    fit = epldist.fit(data)
    (folder / "objects.pickle").write_bytes(pickle.dumps([data, fit.model, fit]))


if __name__ == "__main__":
    assert epldist.__version__ == "0.1.0"
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        shutil.make_archive(str(Path(__file__).with_name("stores")), "zip", scratch)
