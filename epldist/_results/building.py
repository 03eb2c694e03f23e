"""From the core's fit to the user's: one path for `Fit` and `MixtureFit`."""

import warnings
from typing import Any

import pandas as pd

from .._core.fitting.estimate import FittedModels
from .._core.fitting.mle import MLE, confirmed_factors, fit_mle
from .._core.orders.search import OrderSearch
from .._core.rows.indexing import Array
from .._errors import BoundaryWarning, ConvergenceWarning
from .._models.specification import Specification
from .._text.words import DECISIVE
from .criteria import bic, criterion
from .details import fit_details
from .fit import Fit
from .mixture_fit import MixtureFit
from .remarks import (
    BALLOT_LENGTH,
    NOT_CONVERGED,
    boundary_note,
    extremes_note,
    group_notes,
    guess_record,
    mean_ranks,
    search_note,
)

# Beyond so many items, the covariance that confirms a rival's maximum costs more than the fit.
_MOST_TO_CONFIRM = 200


def _shared_fields(spec: Specification, mle: MLE, given: Array | None) -> dict[str, Any]:
    """Return what every fit holds. Those of groups have a first axis for the group."""
    model = mle.model
    details, covariance = fit_details(spec, mle, searched=given is None)
    return {
        "items": spec.data.items,
        "n_rankings": spec.data.n_rankings,
        "rho": model.orders[0].astype(int) + 1,
        "support": model.support[0],
        "support_se": mle.support_se(covariance),
        "loglik": mle.loglik,
        "boundary": mle.boundary,
        "converged": mle.converged,
        "dampening": model.layout.curve.kind if model.layout.curve else None,
        "_data": spec.data,
        "_given": given,
        "_parameters": model.parameters[0],
        "_details": details,
    }


def _warn(fit: Fit | MixtureFit, faults: list[str], stacklevel: int) -> None:
    """Warn of a maximum that is not finite or was not reached, and of too few rankers."""
    if faults:
        warnings.warn(" ".join(faults), BoundaryWarning, stacklevel=stacklevel + 1)
    if not fit.converged:
        warnings.warn(NOT_CONVERGED, ConvergenceWarning, stacklevel=stacklevel + 1)
    if fit._cautions:
        warnings.warn(" ".join(fit._cautions), stacklevel=stacklevel + 1)


def build_fit(
    spec: Specification,
    mle: MLE,
    search: OrderSearch | None,
    rival: FittedModels | None,
    limit: str,
    stacklevel: int,
) -> Fit:
    """Label the fit of one group.

    `search` is None if the order was given, `rival` is any fit of the forward order with dampening,
    and `limit` says what the rows keep the search from telling.
    """
    # No later analysis searches for the order of factors again.
    is_held = search is None or mle.model.layout.n_factors > 0
    fields = _shared_fields(spec, mle, mle.model.orders[0, 0] if is_held else None)
    for name in ("rho", "support", "support_se"):
        fields[name] = fields[name][0]

    fields |= {"exhaustive": False, "runners_up": ()}
    if search is not None:
        others = zip(search.best.orders[1:, 0] + 1, search.best.loglik[1:], strict=True)
        fields["runners_up"] = tuple((tuple(rho.tolist()), float(value)) for rho, value in others)
        fields["exhaustive"] = search.exhaustive
        forward, backward = search.forward_backward_loglik.tolist()
        fields |= {"forward_loglik": forward, "backward_loglik": backward}
    if rival is not None:
        fields["dampened_forward_loglik"] = float(rival.model.loglik[0])
        fields["_details"].values.update(_against_rival(mle, rival))

    data = spec.data
    note = boundary_note(spec, mle)
    extremes = extremes_note(data.items, mle.rows)
    reading = list(data.notes)
    if extremes and note:
        note = f"{note}. {extremes}"
    elif extremes:
        reading.append(f"{extremes}.")
    record = {"mean_rank": mean_ranks(mle.rows), "n_dropped": data.n_dropped}
    record |= {"reading": "\n".join(reading), **guess_record(data), "boundary_note": note}
    if limit:
        record["search_note"] = limit

    fit = Fit(**fields, _record=record)
    _warn(fit, [note] if note else [], stacklevel)
    return fit


def build_factors(
    spec: Specification,
    ladder: list[MLE],
    n_factors: int,
    search: OrderSearch | None,
    rival: FittedModels | None,
    stacklevel: int,
) -> Fit:
    """Label one of the fits with 0, 1, ... factors. The arguments are as for `build_fit`."""
    limit = "With factors, only the forward and backward orders are compared." if search else ""
    mle = confirmed_factors(ladder[n_factors])
    fit = build_fit(spec, mle, search, rival, limit, stacklevel + 1)
    assert fit._details is not None
    fit._details.labels["n_factors"] = range(len(ladder))
    fit._details.values["factor_loglik"] = [own.loglik for own in ladder]
    fit._details.values["factor_criterion"] = [bic(own.rows, own.model) for own in ladder]
    return fit


def _against_rival(mle: MLE, rival: FittedModels) -> dict[str, Any]:
    """Return the rival's lead, and whether it converged: as closely as any fit, if it contends."""
    rows = mle.rows
    searched = not mle.model.layout.n_factors  # in `compare`, neither order of factors is charged
    lead = criterion(rows, mle.model, searched) - criterion(rows, rival.model, searched=False)
    converged = bool(rival.converged[0])
    if searched and converged and lead > -DECISIVE and rows.n_items <= _MOST_TO_CONFIRM:
        converged = fit_mle(rows, rival.model).converged
    return {"dampened_forward_lead": lead, "dampened_forward_converged": converged}


def build_mixture(
    spec: Specification,
    mle: MLE,
    given: Array | None,
    selection: pd.DataFrame,
    single: Fit | None,
    notes: list[str],
    stacklevel: int,
) -> MixtureFit:
    """Label the fit of the number of groups that was chosen. `single` is that of one group."""
    fields = _shared_fields(spec, mle, given)
    if single is not None and mle.model.layout.n_groups == 1:
        fields["_details"] = single._details
        faults = [(single._record or {})["boundary_note"]] if single.boundary else []
    else:
        single = None
        faults = group_notes(spec, mle)
        limit = search_note(mle.rows) if given is None else ""
        attrs = fields["_details"].attrs
        faults += attrs.get("membership_note", "").splitlines()
        notes = [*faults, *notes, *filter(None, [limit])]
        notes += [BALLOT_LENGTH] * ("varied_tops" in attrs)
    shares = mle.model.mean_shares(mle.rows)[0]
    fit = MixtureFit(
        **fields, weights=shares, selection=selection, notes=tuple(notes), _single=single
    )
    _warn(fit, faults, stacklevel)
    return fit
