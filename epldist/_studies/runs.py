"""Which software and which code computed a store's data sets."""

import json
import logging
from typing import Any

from .._analyses.plugins import source_digest
from .._errors import listed
from .._provenance import Computers
from .code import code_digest
from .grid import Study


class Runs:
    """The record of the software, and the users' code, that computed a store's data sets."""

    def __init__(self, attrs: dict[str, Any], study: Study) -> None:
        self._runs, self._computers = json.loads(attrs["runs"]), Computers()
        self._last = self._runs[-1:]
        functions = {
            f"{role}.{name}": function
            for role, choices in study.functions.items()
            for name, function in choices.items()
            if function is not None
        }
        # Releases up to 3 recorded only the digest of a function's own source.
        self._digests = {
            "functions": {name: source_digest(own) for name, own in functions.items()},
            "code": {name: code_digest(own) for name, own in functions.items()},
        }
        self._warn([name for name in functions if self._has_changed(name)])

    def _has_changed(self, name: str) -> bool:
        for run in reversed(self._runs):
            for key in ("code", "functions"):
                if name in run.get(key, ()):
                    return bool(run[key][name] != self._digests[key][name])
        return False

    def note(self, theirs: dict[str, str] | None) -> dict[str, Any]:
        """Return the attributes that change now that a process with these versions has computed."""
        if not self._computers.add(theirs):
            return {}
        found = self._computers.seen[-1]
        self._warn(
            ["numpy" for run in self._last if run["numpy_version"] != found["numpy_version"]]
        )
        first = {} if self._runs else found
        if (this := found | self._digests) not in self._runs[-1:]:
            self._runs.append(this)
        return first | {"runs": json.dumps(self._runs)}

    @staticmethod
    def _warn(changed: list[str]) -> None:
        if changed:
            # Not refused: mending a function is how its failed data sets get finished.
            logging.getLogger("epldist").warning(
                "%s changed since the last run on this store, whose finished data sets are kept; "
                "if that changes their values, use a new store",
                listed(changed),
            )
