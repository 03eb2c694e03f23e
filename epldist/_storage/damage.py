"""Telling a store that lost a file from a whole one.

Zarr reads a missing chunk as the fill value, and writes no file for a chunk that equals it. So a
saved result lists its files. Where there is no such list, in older results and in a study's working
store, a chunk counts as lost if its variable cannot be blank there.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
import zarr

from .._errors import InputError, printable
from .._models.simulation import MODELS
from .._results.variables import ANALYSIS, COORDINATES, MIXTURE, POSTERIOR
from .location import Location

PENDING, DONE, FAILED, SKIPPED = 0, 1, 2, 3
ARRAY_FILE = re.compile(r"[^/]+/(zarr\.json|c(/[0-9]+)*)")


def damaged(location: Location, key: str, remedy: str = "copy or compute it again") -> InputError:
    """Return the refusal of a store whose file `key` is missing or unreadable."""
    return InputError(
        f"{location.name} has lost some of its files: '{printable(key)}' is missing or cut short; "
        f"{remedy}"
    )


def is_json(content: bytes | None) -> bool:
    """Say whether a file of metadata is there, and whole."""
    try:
        json.loads(content or b"")
    except ValueError:
        return False
    return True


def chunks_of(array: zarr.Array[Any]) -> Iterator[tuple[str, tuple[slice, ...]]]:
    """Yield the key and the region of each of an array's chunks."""
    for place in product(*map(range, array.cdata_shape)):
        sizes = zip(place, array.chunks, strict=True)
        yield chunk_key(array, place), tuple(slice(i * n, (i + 1) * n) for i, n in sizes)


def chunk_key(array: zarr.Array[Any], place: Iterable[int]) -> str:
    """Return the name of a chunk's file."""
    return f"{array.path}/{array.metadata.encode_chunk_key(tuple(map(int, place)))}"


def unreadable(array: zarr.Array[Any]) -> Iterator[str]:
    """Yield the keys of the chunks that cannot be decoded."""
    for key, region in chunks_of(array):
        try:
            array[region]
        except OSError:  # the storage failed, and the file may be sound
            raise
        except Exception:  # every codec has errors of its own
            yield key


def is_due(name: str, model: str) -> bool:
    """Say whether a study's finished data sets from this model have a value in this variable."""
    if name.startswith("true_"):
        return model in MODELS and name.removeprefix("true_") in MODELS[model].parameters
    return name not in ("error", "has_nan")


def may_be_blank(result: xr.Dataset, name: str) -> bool:
    """Say whether a saved variable can hold nothing but its fill value, and so have no file."""
    if name in result.coords:
        return name not in COORDINATES or (name in ("chain", "draw") and result[name].size == 1)
    if "study" in result.attrs:
        return _may_be_blank_in_study(result, name)
    if name in ("boundary", "converged"):
        return _flag(result.attrs, name) is not True
    declared = (table.get(name) for table in (ANALYSIS, MIXTURE, POSTERIOR))
    if not any(variable and variable.dims == result[name].dims for variable in declared):
        return True  # a user's own, or a selection
    if name == "expected_rank":  # a mixed order of subsets gives none
        return result.sizes.get("stage", 0) < result.sizes["item"]
    if name == "exhaustive":  # up to six items, the search of complete rankings always is
        small = result.sizes.get("item", 99) <= 6 and "incomplete" not in result.attrs
        return not (small and result.attrs.get("kind") == "check" and "runner_up_rho" in result)
    # A fit that release 1 pickled, and release 2 saved, has no record of its data.
    bare = (
        not result.attrs.get("reading") and "seed" not in result.attrs and "weights" not in result
    )
    return name == "mean_rank" and bare


def _flag(attrs: Mapping[Any, Any], name: str) -> bool | None:
    """Return a flag's value as the notes beside it tell it."""
    if name == "converged":
        return not attrs["convergence_note"] if "convergence_note" in attrs else None
    return bool(attrs.get("boundary_note")) or "no finite maximum" in attrs.get("group_notes", "")


def _may_be_blank_in_study(result: xr.Dataset, name: str) -> bool:
    if "status" not in result or "description" not in result[name].attrs:
        return True
    if name == "status":
        return all(result[v].isnull().all() for v in ("pvalue", "recovered") if v in result)
    if name == "error":
        return not (result.status == FAILED).any()
    models = result.get("model", xr.DataArray("epl"))
    due = models.copy(data=np.vectorize(is_due)(name, models.values))
    return not (due & (result.status == DONE)).any()
