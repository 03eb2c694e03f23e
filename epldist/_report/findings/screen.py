"""All of a result's findings, and their rendering on one screen."""

import itertools
import textwrap
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..._errors import counted, printable
from ..._results.variables import leader_of
from ..comparison_text import Answer, groups_against_factors
from ..document import WIDTH, Command, Document, Section, Table
from .covariates import covariates
from .differences import factors, groups_or_continuum, membership
from .doubts import GUESS
from .finding import Finding, Question
from .model import comparison, model
from .next_steps import next_steps
from .preference import group_differences, preference
from .standings import standings_findings
from .verdict import verdict

MOST_LINES = 50
# The most rows of the table that leads, and of the others, from roomy to tight.
_ROWS = ((20, 8), (16, 6), (12, 6), (12, 4), (10, 4), (8, 4), (8, 3), (6, 3), (6, 0), (4, 0))
_LONGEST_CELL = 40


def findings_of(result: xr.Dataset) -> list[Finding]:
    """Return what a result finds, the answer first."""
    if result.attrs.get("kind") == "standings":
        return standings_findings(result)
    compared = [comparison(result)] if "criterion" in result else []
    if compared and (contest := groups_against_factors(result)):
        compared.append(groups_or_continuum(result, contest))
    fit = leader_of(result)
    if not fit.data_vars:
        compared[0].doubts += [GUESS] * ("reading_guess" in result.attrs)
        return compared
    found = [preference(fit)]
    if "weights" in fit:
        found.append(group_differences(fit))
        found[-1].doubts += _continuum_as_rival(result)
    if "membership_estimate" in fit:
        found.append(membership(fit))
    if "loading" in fit:
        found.append(factors(fit))
    if "term_pvalue" in fit:
        found.append(covariates(fit))
    return [*found, *compared, model(fit), verdict(fit)]


def _continuum_as_rival(result: xr.Dataset) -> list[str]:
    """Return the doubt that groups only cut up a continuum, unless a comparison has settled it."""
    contest = groups_against_factors(result) if "criterion" in result else None
    if contest is None:
        return ["a continuum of rankers would give groups too, and was not tried"]
    return [] if contest.answer is Answer.GROUPS else ["they may be no real groups, as shown below"]


def findings_json(result: xr.Dataset) -> dict[str, Any]:
    """Return the keys that the findings add to ``--json``."""
    steps = [{"purpose": step.purpose, "run": step.written(result)} for step in next_steps(result)]
    return {"findings": [finding.as_dict() for finding in findings_of(result)], "next": steps}


def size_of_data(result: xr.Dataset) -> str:
    """Say how many rankings and items there are, and from where."""
    source = f" from {result.attrs['source']}" if "source" in result.attrs else ""
    k = result.sizes.get("item", result.attrs.get("n_items"))
    people = f" by {result.attrs['n_persons']:,} people" if "n_persons" in result.attrs else ""
    return f"{counted(result.attrs['n_rankings'], 'ranking')} of {k:,} items{people}{source}"


def reading_notes(result: xr.Dataset) -> list[str]:
    """Return the notes on how the file was read, less that of a guess, which is a doubt."""
    guess = result.attrs.get("reading_guess", "").splitlines()
    return [note for note in result.attrs["reading"].splitlines() if note not in guess]


@dataclass
class Screen:
    """The default text: how the file was read, the findings, and what to run next."""

    result: xr.Dataset

    def __post_init__(self) -> None:
        self.findings = findings_of(self.result)

    def text(self) -> str:
        """Render with as many rows, and then as many notes, as fit."""
        for with_notes in (True, False):
            for rows in _ROWS:
                sections = [*self.sections(*rows, with_notes), self._next()]
                text = f"{self._reading()}\n\n{Document('', sections).text()}"
                if len(text.splitlines()) <= MOST_LINES:
                    return text
        return text

    def sections(self, n_leading: int, n_other: int, with_notes: bool = True) -> list[Section]:
        """Return a section for each finding, with at most so many rows in its table."""
        sections = []
        for finding in self.findings:
            parts: list[str | Table] = [finding.sentence]
            is_leading = finding is self.findings[0]
            n_rows = n_leading if is_leading else n_other
            if finding.question in (Question.GROUPS, Question.FACTORS) and n_other:
                n_rows = min(n_leading, 2 * n_other)
            if finding.table and n_rows:
                parts.append(_shortened(finding, n_rows))
            if finding.notes and with_notes:
                parts.append(" ".join(finding.notes))
            if is_leading and (guess := self.result.attrs.get("reading_guess")):
                parts.append(guess)
            sections.append(Section(finding.question.value, parts))
        return sections

    def _reading(self) -> str:
        """Give the size of the data, their layout and their first row, a line each."""
        notes = reading_notes(self.result)
        line = size_of_data(self.result)
        if dropped := self.result.attrs.get("n_dropped"):
            line += f"; {dropped:,} left out"
        if len(notes) > 2:
            line += f". The details have {counted(len(notes) - 2, 'more note')} on the reading"
        shortened = (textwrap.shorten(printable(n), WIDTH, placeholder=" ...") for n in notes[:2])
        return "\n".join([printable(f"{line}."), *shortened])

    def _next(self) -> Section:
        steps = [Command(s.purpose, s.written(self.result)) for s in next_steps(self.result)]
        in_python = "compare_command" not in self.result.attrs
        flag = "summarise(..., details=True)" if in_python else "--details"
        return Section(f"What to run next ({flag} gives all the figures)", [*steps])


def _shortened(finding: Finding, n_rows: int) -> Table:
    """Keep about `n_rows` lines of a finding's table, with one for each gap."""
    table = finding.table
    assert table is not None
    n = len(table.rows)
    kept = set(range(n))
    if n > n_rows:
        n_last = (n_rows - 1) // 3 if finding.ranked else 0
        kept = {*range(n_rows - 1 - n_last), *range(n - n_last, n), *finding.named}
    rows: list[list[str]] = []
    for is_kept, run in itertools.groupby(range(n), kept.__contains__):
        numbers = list(run)
        if is_kept or len(numbers) == 1:
            rows += [[_clipped(str(cell)) for cell in table.rows[row]] for row in numbers]
        else:
            rows.append([f"... {len(numbers):,} more", *[""] * (len(table.header) - 1)])
    return Table(table.header, rows, table.left)


def _clipped(text: str) -> str:
    """Shorten a very long name in its middle, since names often differ only at one end."""
    half = _LONGEST_CELL // 2
    return text if len(text) <= _LONGEST_CELL + 10 else f"{text[:half]}...{text[-half:]}"
