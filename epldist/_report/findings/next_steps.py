"""What to run next, as a command or, for a result made in Python, as a call."""

import shlex
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._results.variables import leader_of
from ..._text.words import LEVEL
from ..check_text import lets_rankers_differ
from .model import rival_leads
from .standings import other_direction, other_direction_is_better


class Step(NamedTuple):
    """An analysis of the same rankings, with its settings, and what it is for."""

    purpose: str
    command: str
    settings: tuple[tuple[str, str | int], ...] = ()

    def written(self, result: xr.Dataset) -> str:
        """Return it as it is typed."""
        settings = dict(self.settings)
        if "base_given" in result.attrs and self.command != "compare":
            settings["base"] = result.attrs["base"]
        if "compare_command" not in result.attrs:
            arguments = "".join(f", {name}={value!r}" for name, value in settings.items())
            return f"epldist.{self.command}(data{arguments})"
        # Commands record this one, which holds the file and the flags that read it.
        reading = result.attrs["compare_command"].removeprefix("epldist compare ")
        flags = "".join(_flag(name, str(value)) for name, value in settings.items())
        return f"epldist {self.command} {reading}{flags}"


def _flag(name: str, value: str) -> str:
    return f" --{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def next_steps(result: xr.Dataset) -> list[Step]:
    """Return the two steps at most that these findings call for."""
    if result.attrs.get("kind") == "standings":
        if other_direction_is_better(result):
            rho = other_direction(result)
            return [Step(f"For the {rho} order", "standings", (("rho", rho),))]
        return [Step("To test the model", "check", (("rho", result.attrs["rho"]),))]
    fit = leader_of(result)
    is_backward = "rho" in fit and fit.sizes["stage"] > 2 and (np.diff(fit.rho) == -1).all()
    direction = (("rho", "backward"),) if is_backward and not rival_leads(fit) else ()
    standings = Step("For who is best, and how sure that is", "standings", direction)
    if "criterion" in result:
        return [standings]
    if rival_leads(fit) and fit.get("dampened_forward_converged", True):
        settings = ("rho", "forward"), ("dampening", fit.attrs.get("dampening", "steady"))
        factors = (("factors", fit.sizes["factor"]),) if "loading" in fit else ()
        return [standings, Step("To fit the better model", "fit", settings + factors)]
    if fit.sizes["stage"] == 2 and "pvalue" not in fit:
        return [standings, Step("To test the model", "check")]
    if "pvalue" not in fit:
        return [standings, Step("To compare the models, and test the best", "compare")]
    if fit.combined_pvalue <= LEVEL:
        return [standings, Step("To try other models", "compare")]
    if lets_rankers_differ(fit):
        return [standings, Step("To tell groups from a continuum", "compare")]
    return [standings]
