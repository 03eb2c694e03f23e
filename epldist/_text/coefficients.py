"""Coefficients' names in words, for text and plots alike."""

import json
import re

import xarray as xr

# A level under treatment coding, as formulaic names it. Other codings keep their names.
_LEVEL = re.compile(
    r"(?:C\((?P<wrapped>[^,()]+)(?:, ?contr\.treatment\([^()]*\))?\)|(?P<bare>[^:\[\]]+))"
    r"\[T\.(?P<level>.*?)\](?=:|$)"
)


def readable(column: str) -> str:
    """Turn a formula's name for a column, such as C(sex)[T.Male], into 'sex = Male'."""

    def in_words(found: re.Match[str]) -> str:
        name = (found["wrapped"] or found["bare"]).strip("`")
        level = re.sub(r"^(-?[0-9]+)\.0$", r"\1", found["level"])
        return name if level == "True" and found["wrapped"] else f"{name} = {level}"

    return _LEVEL.sub(in_words, column)


def readable_names(result: xr.Dataset) -> list[str]:
    """Name each coefficient in words. A trait's is that of one item against the base."""
    names = result.coefficient.values.tolist()
    if "estimate_term" not in result:
        return list(names)
    roles, base = json.loads(result.attrs["roles"]), result.attrs["base"]
    longest_first = sorted(map(str, result["item"].values), key=len, reverse=True)
    found = []
    for name, term in zip(names, result.estimate_term.values, strict=True):
        if roles.get(term) == "ranker":
            item = next(item for item in longest_first if name.endswith(f":{item}"))
            found.append(f"{readable(name.removesuffix(f':{item}'))}: {item} against {base}")
        else:
            found.append(readable(name) if term else name)
    return found
