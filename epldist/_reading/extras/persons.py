"""Several rankings from one person, who has one weight, cluster and chance of each group."""

import numpy as np

from ..._core.rows.indexing import Array
from ..._data.rankings import Rankings
from ..._errors import InputError, counted, listed, shown


def check_persons(data: Rankings) -> str:
    """Refuse what cannot hold of a person, and return the note on the persons."""
    extras = data._extras
    assert extras is not None
    assert extras.persons is not None
    assert extras.person_names is not None
    persons, column = extras.persons, extras.columns["person"]
    if not persons.any():
        raise InputError(
            f"{shown(column)} is the same for every ranking, which gives one person; use another "
            "column, or drop --person"
        )
    for row in np.flatnonzero(data.counts > 1)[:1]:
        raise InputError(
            f"{data._place(row)} counts as {data.counts[row]:,} rankings, but has one person; give "
            "each ranking a row of its own, or drop --person"
        )

    fixed: dict[str, Array] = {}
    for role, values in (("weights", extras.weights), ("clusters", extras.clusters)):
        if values is not None and role in extras.columns:
            fixed[extras.columns[role]] = values
    if extras.membership:
        fixed |= {name: values[:, 0] for name, values in extras.membership.variables.items()}
    first_row = np.unique(persons, return_index=True)[1][persons]
    for name, values in fixed.items():
        for row in np.flatnonzero(values != values[first_row])[:1]:
            raise InputError(
                f"{shown(name)} differs between {data._place(first_row[row])} and "
                f"{data._place(row)}, which are both of {shown(extras.person_names[persons[row]])} "
                f"in {shown(column)}; give each person one value"
            )

    sizes = np.bincount(persons)
    each = counted(sizes.max(), "ranking")
    each = each if sizes.min() == sizes.max() else f"{sizes.min():,} to {each}"
    return f"The rankings come from {len(sizes):,} people by {listed([column])}, with {each} each."


def person_advice(column: str) -> str:
    """Return the note on a column that seems to name persons."""
    return (
        f"{listed([column])} repeats. If it names people who gave several rankings, give it as "
        "--person, so that each has one group or score, and the errors allow for that."
    )
