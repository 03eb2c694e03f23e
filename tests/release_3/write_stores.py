"""Write ``stores.zip``. Run it with release 3 (commit 2fe1992) first on the path, and no other.

mkdir /tmp/release_3 && git archive 2fe1992 | tar -x -C /tmp/release_3
PYTHONPATH=/tmp/release_3 python tests/release_3/write_stores.py /tmp/release_3
"""

import json
import pickle
import shutil
import sys
import tempfile
from itertools import islice
from pathlib import Path
from unittest import mock

import pandas as pd
from program import DRINKS, TRIAL, survey

import epldist
from epldist._storage.growing import StudyStore

STUDIES = {
    "custom": """kind = "custom"
trial = "release_3_trial:trial"
seed = 11
n_datasets = 3
[grid]
effect = [0.0, 0.5]
design = ["paired", "full"]
""",
    "grid": """kind = "power"
seed = 11
models = ["dampened"]
n_items = [4]
n_rankings = [200]
n_datasets = 2
n_resamples = 19
[grid]
dampening = [0.3, 0.8]
[fit]
rho = "forward"
""",
}


def write(folder):
    table = survey()
    items = pd.DataFrame({"drink": DRINKS, "sugar": [1, 4, 9, 7]})
    formula = "price + age + C(sex)"
    data = {
        "covariates": epldist.read_rankings(table, columns=DRINKS, covariates=formula),
        "survey": epldist.read_rankings(
            table, columns=DRINKS, covariates=formula, survey_weights="weight", cluster_by="town"
        ),
        "item_table": epldist.read_rankings(
            table, columns=DRINKS, covariates="sugar", item_table=items
        ),
        "mixture": epldist.read_rankings(table, columns=DRINKS, covariates="price"),
        "dampened": epldist.EPL("forward", [16, 8, 3, 1], DRINKS, sharpness=[1, 0.6, 0.3]).sample(
            300, 1
        ),
    }
    fits = {
        "covariates": epldist.fit(data["covariates"], base="Milk"),
        "survey": epldist.fit(data["survey"], "forward", base="Milk"),
        "item_table": epldist.fit(data["item_table"], "forward"),
        "mixture": epldist.fit_mixture(data["mixture"], 2, "forward"),
        "dampened": epldist.fit(data["dampened"], "forward", dampening="steady"),
    }
    results = {name: fit.to_dataset() for name, fit in fits.items()}
    results["comparison"] = epldist.compare(data["dampened"], groups=2, folds=3, seed=5)
    for name, result in results.items():
        epldist.save_results(result, folder / name)

    (folder / "release_3_trial.py").write_text(TRIAL)
    missing = StudyStore.missing
    for name, text in STUDIES.items():
        (study := folder / f"{name}.toml").write_text(text)
        results[name] = epldist.run_study(study, folder / name)
        with mock.patch.object(StudyStore, "missing", lambda *a, **k: islice(missing(*a, **k), 1)):
            # Only the first data set of each cell is computed.
            results[f"unfinished_{name}"] = epldist.run_study(study, folder / f"unfinished_{name}")

    frames = {
        "item_table": pd.DataFrame({"drink": ["Water", "Tea", "Syrup"], "sugar": [0, 1, 20]}),
        "dampened": pd.DataFrame({"age": [30, 60]}),
    }
    frames = {name: frames.get(name, table.head(3)) for name in fits}
    results |= {f"predicted_{name}": fit.predict(frames[name]) for name, fit in fits.items()}
    values = {
        "results": {name: result.to_dict() for name, result in results.items()},
        # As lists, since a pickled DataFrame would tie the test to one version of pandas.
        "frames": {name: frame.to_dict("list") for name, frame in frames.items()},
        "logpmf": {name: fit.model.logpmf(data[name]).tolist() for name, fit in fits.items()},
    }
    (folder / "values.json").write_text(json.dumps(values))
    objects = {name: (data[name], fit, fit.model) for name, fit in fits.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    assert Path(epldist.__file__).is_relative_to(Path(sys.argv[1]).resolve())
    assert epldist.__version__ == "0.3.0"
    sys.dont_write_bytecode = True
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        shutil.make_archive(str(Path(__file__).with_name("stores")), "zip", scratch)
