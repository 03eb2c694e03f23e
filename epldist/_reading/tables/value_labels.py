"""SPSS's and Stata's value labels: they name the items of a column, or only describe its ranks."""

from dataclasses import replace

import numpy as np

from ..._errors import listed
from .cells import Column
from .headers import are_generic, hints_at_ranks, is_place, role, tags, words
from .table import Table
from .wording import marker, number, rank


def apply_value_labels(table: Table, format: str | None, notes: list[str]) -> None:
    """Put the labels in place of the numbers, except where those are ranks."""
    columns, described = [], []
    for column in table.columns:
        labels = column.value_labels
        if labels and _holds_ranks(column, table.columns, format):
            described.append(column)
            labels = {value: label for value, label in labels.items() if marker(label)}
        texts = [labels.get(text, text) for text in column.texts] if labels else column.texts
        columns.append(
            replace(column, texts=texts, order=_order(column, texts)) if labels else column
        )
    table.columns = columns
    if described:
        value, label = next(iter(described[0].value_labels.items()))
        notes.append(
            f"Under {listed(c.title for c in described)}, the numbers were kept and not their "
            f"labels, such as {listed([f'{value} = {label}'])}."
        )


def _order(column: Column, texts: list[str]) -> tuple[str, ...]:
    """Return the labels in the order of the numbers that they stand for."""
    if not np.isfinite(column.numbers).any():
        return ()
    codes = {label: number(value) for value, label in column.value_labels.items()}
    codes = dict(zip(texts, column.numbers.tolist(), strict=True)) | codes
    return tuple(sorted((t for t in codes if np.isfinite(codes[t])), key=codes.__getitem__))


def _holds_ranks(column: Column, columns: list[Column], format: str | None) -> bool:
    named = {value: label for value, label in column.value_labels.items() if not marker(label)}
    alike = [
        c
        for c in columns
        if c.value_labels
        and c.question == column.question
        and set(named.items()) & set(c.value_labels.items())
    ]
    if not named:
        return False
    if len(alike) < 3:
        return role(column.name) == "rank" or (hints_at_ranks(column.name) and _like_ranks(named))
    if format in ("ranks", "orderings"):
        return format == "ranks"
    names = [c.own_name for c in alike]
    used = {text for c in alike for text in c.values if not marker(c.value_labels.get(text, "x"))}
    if any(map(is_place, names)) or len(used) > len(alike) + 1:
        return False
    numbered = are_generic(names) or bool(tags(names))
    return not numbered or _like_ranks(named) or not used <= set(named)


def _like_ranks(labels: dict[str, str]) -> bool:
    """Say whether labels are ranks in words, or differ only as 'Erste Wahl', 'Zweite Wahl' do."""
    ranks = np.isfinite([rank(label) for label in labels.values()]).mean() >= 0.5
    return bool(
        ranks or set.intersection(*(set(words(label).split()) for label in labels.values()))
    )
