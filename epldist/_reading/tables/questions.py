"""Survey tools' headers: which question a column belongs to, and which item it stands for."""

import itertools
import re
from typing import NamedTuple

from .cells import Column

_BREAK = re.compile(r"\s-\s|[:?]\s+(?![-\[])|/|\[|(?<=.{15})-")
_DASHES = str.maketrans("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\xa0", "------- ")
# SurveyMonkey's second row, under a question with one answer.
_NO_LABEL = ("", "Response", "Open-Ended Response")


class Header(NamedTuple):
    """The number of header rows, and each column's name, code and question."""

    n_rows: int
    names: list[str]
    codes: list[str]
    questions: list[str]


def survey_header(top: list[Column]) -> Header | None:
    """Recognise Qualtrics' three rows, and SurveyMonkey's two."""
    if len(top[0].codes) < 3:
        return None
    first, second, third = ([column[row] for column in top] for row in range(3))
    if any(re.match(r"\{.ImportId", cell) for cell in third):
        return Header(3, second, first, [""] * len(top))
    # A question heads only the first of its columns, and the row below names them all.
    under = [below for above, below in zip(first, second, strict=True) if not above]
    named = [text for text in under if text]
    keyed = first[0] and not second[0] and top[0].filled[2:].all()
    if not keyed or len(named) < 2 or sum(map(bool, first)) < 2:
        return None
    if all(re.fullmatch("[0-9.]+", text) for text in named):
        return None
    questions = list(first)
    for place in range(1, len(first)):
        questions[place] = first[place] or questions[place - 1]
    labelled = [label not in _NO_LABEL for label in second]
    names = [b if own else a for a, b, own in zip(first, second, labelled, strict=True)]
    return Header(
        2,
        names,
        [""] * len(top),
        [q if own else "" for q, own in zip(questions, labelled, strict=True)],
    )


def split_stems(columns: list[Column]) -> None:
    """Give each run of names such as 'Rank these - Tea' its question, and each its own label."""

    def opening(column: Column) -> str:
        if column.question or not (found := _BREAK.search(name := column.name.translate(_DASHES))):
            return ""
        return f"{name[: found.end()]}{column.code.partition('_')[0] if '_' in column.code else ''}"

    for key, run in itertools.groupby(columns, opening):
        if not key or len(group := list(run)) < 2:
            continue
        # A survey may add the order in which it showed the items.
        for _, part in itertools.groupby(group, is_display_order):
            same = list(part)
            names = [column.name for column in same]
            alike = itertools.takewhile(
                lambda x: len(set(x)) == 1,
                zip(*(name.translate(_DASHES) for name in names), strict=False),
            )
            breaks = list(_BREAK.finditer("".join(letters[0] for letters in alike)))
            if len(same) < 2 or not breaks:
                continue
            stem = names[0][: breaks[-1].end()]
            labels = [
                name[len(stem) :].removesuffix("]" if "[" in stem else "").strip() for name in names
            ]
            if all(labels) and not all(label.isdigit() for label in labels):
                for column, label in zip(same, labels, strict=True):
                    column.label = label
            for column in same:
                column.question = " ".join(stem.rstrip(" -/[:\u2013\u2014").split()) or stem


def is_display_order(column: Column) -> bool:
    """Say whether a column records how a survey shuffled its items."""
    return "Display Order" in column.name or bool(re.search("_DO(_|$)", column.code or column.name))
