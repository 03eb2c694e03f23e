"""Choices that grow more, or less, random from stage to stage."""

import itertools
import json
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import epldist
from epldist import EPL, InputError

pytestmark = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
simulate = partial(epldist.simulate, "dampened", seed=1)
SUPPORT, CURVE, MIXED = np.array([8, 4, 2, 1.5, 1]), [0.6, 1, 0.3, 0.1], [2, 5, 1, 4, 3]


def literal(ordering, rho, support, sharpness):
    chosen = np.array(support)[np.array(ordering)[np.array(rho) - 1] - 1]
    return np.prod([chosen[t] ** a / (chosen[t:] ** a).sum() for t, a in enumerate(sharpness)])


def test_the_distribution_follows_its_formula():
    model = EPL(MIXED, SUPPORT, sharpness=CURVE)
    every = list(itertools.permutations(range(1, 6)))
    exact = np.array([literal(ordering, MIXED, SUPPORT, CURVE) for ordering in every])
    assert np.exp(model.logpmf(epldist.Rankings.from_orderings(every))) == pytest.approx(exact)
    assert model.marginals().values[2] == pytest.approx(
        np.bincount(np.array(every)[:, 2], exact)[1:]
    )
    sample = model.sample(30_000, seed=1)
    seen = dict(zip(map(tuple, sample.orderings), sample.counts, strict=True))
    assert stats.chisquare([seen.get(o, 0) for o in every], 30_000 * exact).pvalue > 0.01


@pytest.mark.parametrize(("kind", "top"), [("steady", 5), ("free", 5), ("free", 3), ("steady", 2)])
def test_a_general_optimiser_agrees_on_the_fit_and_its_errors(kind, top):
    rho = [1, 2, 3, 4, 5] if top < 5 else MIXED
    data = simulate(5, 3000, rho=rho, support=SUPPORT, dampening=0.4)[0]._top(top)
    fit, seen = epldist.fit(data, rho, dampening=kind), min(top, 4)
    assert fit.aic == pytest.approx(2 * (4 + (seen - 1 if kind == "free" else 1)) - 2 * fit.loglik)

    def loss(x):
        curve = [1, *x[4:]] if kind == "free" else x[4] ** np.arange(seen)
        return -EPL(rho, np.exp([0, *x[:4]]), sharpness=curve).logpmf(data) @ data.counts

    own = np.r_[
        np.log(fit.support[1:] / fit.support[0]), fit.sharpness[1 : seen if kind == "free" else 2]
    ]
    bounds = [(-9, 9)] * 4 + [(0, 1)] * (len(own) - 4)
    assert optimize.minimize(loss, own * 0.9, bounds=bounds).fun == pytest.approx(
        -fit.loglik, abs=1e-3
    )
    steps = 1e-3 * np.eye(len(own))
    second = [
        [
            loss(own + a + b) - loss(own + a - b) - loss(own - a + b) + loss(own - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(second) / 4e-6).diagonal())
    assert fit.sharpness_se[1 : len(own) - 3] == pytest.approx(errors[4:], rel=0.01)
    assert fit.sharpness[seen:] == pytest.approx(fit.sharpness[seen - 1])


@pytest.mark.slow
def test_published_data_reach_the_known_values(real):
    for name, entries in json.loads((real / "expected_dampening.json").read_text()).items():
        data = epldist.read_rankings(real / name, incomplete="top")
        for label, known in entries.items():
            order, kind = label.split()
            fit = epldist.fit(data, None if order == "best" else order, dampening=kind)
            assert (fit.loglik > known["loglik"] - 0.01, fit.converged) == (True, True), (
                name,
                label,
            )
            if fit.rho.tolist() == known["rho"] and "at_least" not in known:
                assert fit.loglik == pytest.approx(known["loglik"], abs=0.01)
                assert fit.sharpness == pytest.approx(known["sharpness"], abs=0.01)


def test_careless_rankers_are_not_said_to_begin_at_the_bottom():
    support = np.exp(np.random.default_rng(0).normal(size=10))
    data = simulate(10, 300, rho="forward", support=support, dampening=0.2)[0]
    fit = epldist.fit(data)
    assert fit.rho[0] > 5
    assert fit.dampened_forward_loglik == pytest.approx(
        epldist.fit(data, "forward", dampening="steady").loglik
    )
    for text in (repr(fit), epldist.summarise(fit, details=True)):
        assert 0 < text.index("This order is not needed") < text.index(", ".join(map(str, fit.rho)))
    assert epldist.fit(data, fit.rho).dampened_forward_loglik is None
    reason = epldist.summarise(epldist.check(data, None, 199, seed=1, rho="forward"))
    assert ("--dampening steady" in reason, "so try groups" in reason) == (True, False)


@pytest.mark.slow
def test_a_real_order_leads_its_rival_and_is_needed_beyond_dampening():
    data = simulate(5, 600, rho=MIXED, support=SUPPORT, dampening=0.5)[0]
    assert "this order leads its rival" in repr(epldist.fit(data))
    result = epldist.likelihood_ratio_test(data, 19, seed=1, dampening="steady")
    assert (result.lr_pvalue, result.rho.values.tolist()) == (0.05, MIXED)
    assert result.forward_loglik == pytest.approx(result.dampened_forward_loglik)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "top"), [(4, 4), (6, 3)])
def test_checks_hold_their_level_and_know_the_misfit_of_chance(k, top):
    found = []
    for seed in range(24):
        data = simulate(k, 150, seed=seed, rho="forward")[0]._top(top)
        result = epldist.check(data, "all", 19, seed=seed, rho="forward", dampening="steady")
        found.append(
            [
                *result.pvalue.sel(test=["top", "marginal", "iia"]),
                result.misplaced / result.misplaced_by_chance,
            ]
        )
    assert np.mean(found, axis=0) == pytest.approx([0.52, 0.52, 0.52, 1], abs=0.19)


def test_the_size_of_a_misfit_follows_its_definition():
    data = epldist.simulate("mallows_cayley", 5, 5000, seed=1, theta=1)[0]
    result = epldist.check(data, None, 50, seed=1)
    seen = np.array([data.counts @ (data.ranks == place) for place in range(1, 6)])
    due = 5000 * epldist.fit(data).model.marginals().values
    assert result.misplaced == pytest.approx(np.abs(seen - due).sum() / 2 / 25_000)
    assert result.misplaced > 3 * result.misplaced_by_chance
    assert (
        f"misplaces {float(result.misplaced):.1%}"
        in epldist.summarise(result, details=True).splitlines()[-1]
    )


@pytest.mark.slow
def test_groups_share_one_curve_which_has_intervals(tmp_path):
    groups = [
        EPL("forward", s, sharpness=[1, 0.6, 0.36, 0.216]) for s in (SUPPORT**2, SUPPORT[::-1] ** 2)
    ]
    data = epldist.Mixture([2, 1], groups).sample(3000, seed=1)
    mixture = epldist.fit_mixture(data, "auto", "forward", dampening="steady")
    assert mixture.weights == pytest.approx([2 / 3, 1 / 3], abs=0.04)
    assert mixture.model.logpmf(data) @ data.counts == pytest.approx(mixture.loglik)
    result = epldist.bootstrap_fit(data, 60, seed=1, groups=mixture)
    low, high = result.sharpness_interval.values[1]
    assert low < 0.6 < high
    assert high - low == pytest.approx(3.92 * result.sharpness_se.values[1], rel=0.4)
    result = epldist.merge_results(epldist.check(data, None, 39, seed=1, groups=mixture), result)
    epldist.write_report(result, page := tmp_path / "r.html")
    assert "Sharpness by stage" in page.read_text()


@pytest.mark.slow
def test_what_the_recursion_cannot_reach_is_refused():
    data = simulate(30, 400, rho="forward")[0]
    fit = epldist.fit(data._top(3), dampening="free")
    assert (fit.rho[0], "allow only this order" in repr(fit)) == (1, True)
    assert epldist.check(data._top(3), None, 9, seed=1, dampening="steady").misplaced < 0.2
    for call, message in (
        (partial(epldist.fit, data._top(3), "backward"), "27 tied or unranked items"),
        (partial(epldist.fit, data._top(1)), "only one choice"),
        (partial(epldist.check, data, refit="posterior"), "posterior"),
    ):
        with pytest.raises(InputError, match=message):
            call(dampening="steady")


def test_supports_that_run_apart_as_a_sharpness_falls_have_no_finite_maximum():
    # Item 1 is first as often as any other, but second whenever it can be.
    rows = [*([1, n] for n in (2, 3, 4)), *([n, 1] for n in (2, 3, 4))]
    data = epldist.Rankings.from_orderings(rows, [10, 12, 14, 30, 30, 30], incomplete="top")
    with pytest.warns(
        epldist.BoundaryWarning, match=r"supports of \[1\] and \[2, 3, 4\] run apart"
    ):
        assert epldist.fit(data, "forward", dampening="steady").converged
