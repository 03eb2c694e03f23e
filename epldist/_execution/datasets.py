"""The work of a study on one simulated data set."""

import traceback
from pathlib import Path
from typing import Any

import numpy as np

from .._core.batch import invert
from .._core.estimation import solve
from .._core.pvalues import pvalues
from .._core.replicates import Null, evaluate, statistic_block
from .._core.streams import stream
from .._errors import InputError, shown
from .._labelled.models import Truth, draw_sample, draw_truth
from .._labelled.order import ESTIMATORS
from .._labelled.rankings import Rankings
from .._labelled.validation import permutation
from .check import replicate_key
from .costs import check_seconds, replicate_seconds, search_seconds
from .grid import Cell, Grid
from .plugins import Function, statistics
from .study_file import Study
from .tasks import Job
from .variables import DONE, FAILED

Record = dict[str, Any]


def generate(
    grid: Grid, cell: Cell, dataset: int, own_model: Function | None
) -> tuple[Rankings, Truth, int]:
    """Return a data set, its true parameters, and the seed of its bootstrap."""
    model, (k, n) = cell[0] if grid.kind == "power" else "epl", cell[-2:]
    key = (int(grid.seed), model, k, n, dataset)
    rng = stream(*key, "data")
    seed = int(stream(*key, "seed").integers(2**63))
    if own_model is None:
        truth = draw_truth(model, k, grid.parameters, rng)
        return draw_sample(model, truth, n, rng), truth, seed
    data = own_model(k, n, rng)
    if not isinstance(data, Rankings):
        raise InputError(
            f"the model {shown(model)} must return Rankings, got {type(data).__name__}"
        )
    if (data.n_items, data.n_rankings) != (k, n):
        raise InputError(
            f"the model {shown(model)} was asked for {n} rankings of {k} items, "
            f"and gave {data.n_rankings} of {data.n_items}"
        )
    return data, {}, seed


def compute_job(study: Study, job: Job) -> list[Record]:
    """Return a record for each data set of a job. One that raises is recorded, never redrawn."""
    records = []
    for dataset in job.numbers:
        try:
            records.append(_compute(study, job.cell, dataset))
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{frame.name}, {Path(frame.filename).name} line {frame.lineno}"
            records.append(failure(f"{type(error).__name__}: {str(error)[:1000]} (in {place})"))
    return records


def failure(message: str) -> Record:
    """Return the record of a data set that failed."""
    return {"status": FAILED, "error": message.encode(errors="backslashreplace").decode()}


def dataset_seconds(study: Study, cell: Cell) -> float:
    """Return the rough cost of one data set."""
    k, n = cell[-2:]
    settings, search = study.grid.settings, search_seconds(k, n, thorough=True)
    if study.grid.kind == "recovery":
        return len(settings["methods"]) * (0.002 + 8 * replicate_seconds(k, n)) + search * (
            "mle" in settings["methods"]
        )
    return search + settings["n_resamples"] * check_seconds(
        k, n, settings["refit"], study.functions["tests"]
    )


def _compute(study: Study, cell: Cell, dataset: int) -> Record:
    power = study.grid.kind == "power"
    data, truth, seed = generate(
        study.grid, cell, dataset, study.functions["models"][cell[0]] if power else None
    )
    record = _power(study, data, seed) if power else _recovery(study, data, truth)
    return record | {f"true_{name}": value for name, value in truth.items()} | {"status": DONE}


def _power(study: Study, data: Rankings, seed: int) -> Record:
    settings = study.grid.settings
    functions = statistics(
        {name: study.functions["tests"][name] for name in settings["tests"]}, data.items
    )
    batch = data._batch()
    solution = solve(batch)
    observed = evaluate(functions, solution.fitted)[0]
    null = Null.of(batch, solution, settings["refit"])
    replicates = statistic_block(
        null, functions, settings["refit"], replicate_key(seed), range(settings["n_resamples"])
    )
    each, combined = zip(
        *(pvalues(observed, values) for values in replicates.swapaxes(0, 1)), strict=True
    )
    return {
        "pvalue": np.array(each),
        "combined_pvalue": np.array(combined),
        "statistic": observed,
        "rho": solution.rho + 1,
        "support": solution.estimate.support[0],
        "loglik": solution.loglik,
        "boundary": float(solution.estimate.boundary[0]),
    }


def _recovery(study: Study, data: Rankings, truth: Truth) -> Record:
    batch, k = data._batch(), data.n_items
    estimates = []
    for name in study.grid.settings["methods"]:
        own = study.functions["methods"][name]
        # Estimators see the data alone: the truth only scores them, below.
        rho = (
            ESTIMATORS[name](batch)
            if own is None
            else permutation(f"the order from {shown(name)}", own(data), k)
        )
        estimates.append(rho.astype(int))
    gaps = invert(np.array(estimates)) - invert(truth["rho"] - 1)
    return {
        "recovered": (gaps == 0).all(axis=1),
        "spearman": 1 - 6 * (gaps**2).sum(axis=1) / (k**3 - k),
        "rho": np.array(estimates) + 1,
    }
