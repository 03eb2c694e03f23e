"""Published layouts, as small invented files with their right readings."""

import json
import re
import shlex

import pytest

from epldist import InputError, Rankings, read_rankings

CHOICE = r"with (--format \w+(?: --columns [0-9,-]*[0-9])?(?: --best \w+)?)"


def options(flags):
    return {name[2:]: value for name, value in zip(flags[::2], flags[1::2], strict=True)}


def rows(data):
    """Return one row a ranker, as ranks by name."""
    names = [str(item) for item in data.items]
    found = [sorted(zip(names, row.tolist(), strict=True)) for row in data.ranks]
    return sorted(row for row, n in zip(found, data.counts, strict=True) for _ in range(n))


@pytest.mark.parametrize("name", ["files", "more_files"])
def test_each_case_is_read_rightly_with_its_flags_and_never_misread_without(real, name):
    folder = real.parent / name
    if not folder.exists():
        pytest.skip("the invented exports are absent")
    faults = []
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        given = options(case["flags"])
        if case.get("refuse"):
            with pytest.raises(InputError, match=r"no stored value|no rankings below"):
                read_rankings(folder / name, **given)
            continue
        orderings = [
            [set(x) if isinstance(x, list) else x for x in row] for row in case["orderings"]
        ]
        meaning = "subset" if given.get("incomplete") == "subset" else "top"
        expected = rows(Rankings.from_orderings(orderings, incomplete=meaning, items=case["items"]))
        for flags in (given, {}) if "exclude" not in given else (given,):
            try:
                data = read_rankings(folder / name, **flags)
            except InputError as error:
                if flags == given and not case.get("may_refuse"):
                    faults.append(f"refused {error}")
                for choice in re.findall(CHOICE, str(error)):
                    read_rankings(folder / name, **options(shlex.split(choice)), incomplete="top")
                continue
            if (rows(data), data.n_dropped) != (expected, case.get("dropped", data.n_dropped)):
                faults.append(f"misread {name} with {flags}: {data.notes}")
    assert not faults, "\n".join(faults)
