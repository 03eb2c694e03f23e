"""The search for groups, against a literal EM and against the models that a model contains."""

import numpy as np
import pytest

import epldist
from epldist import EPL, Mixture, Rankings, fit_mixture
from epldist._core.fitting.estimate import RIDGE, Penalised
from epldist._core.likelihood import sets
from epldist._core.likelihood.layout import Curve, ParameterLayout
from epldist._core.likelihood.model import Likelihood, Model
from epldist._core.likelihood.predictor import Predictor
from epldist._core.orders import many_starts
from epldist._core.orders.em import Mixtures, SharedRows
from epldist._core.orders.many_starts import ManyStarts
from epldist._core.orders.nesting import Variant, embedded

pytestmark = pytest.mark.filterwarnings("ignore::epldist.BoundaryWarning")
FORWARD = np.arange(5)
# Groups with mixed orders, which no forward model fits well, so that it has many maxima.
TRUTH = Mixture(
    [3, 2, 2],
    [
        EPL([1, 5, 2, 4, 3], [16, 8, 4, 2, 1]),
        EPL("backward", [9, 1, 20, 2, 4]),
        EPL([3, 1, 2, 5, 4], [1, 12, 2, 30, 5]),
    ],
)
DATA = TRUTH.sample(400, rng=1)


def subsets():
    rng = np.random.default_rng(2)
    rows = [rng.permutation(5)[: rng.integers(2, 6)] + 1 for _ in range(60)]
    return Rankings.from_orderings(rows, incomplete="subset")


def random_models(n, n_groups, rho=FORWARD, curve=None):
    layout = ParameterLayout(Predictor(5), n_groups, curve)
    parameters = np.random.default_rng(0).normal(size=(n, layout.size))
    return Model(layout, np.tile(np.uint8(rho), (n, n_groups, 1)), parameters, np.zeros(n))


def literal_em(data, n_chosen, support, shares, n_steps):
    """Run Gormley and Murphy's EM on forward tops; return supports, shares and log-likelihood."""
    ranks = np.where(data.ranks > 0, data.ranks, data.n_items)
    stages = np.arange(1, n_chosen + 1)[:, None, None]
    chosen, left = 1.0 * (ranks == stages), 1.0 * (ranks >= stages)  # (stage, row, item)
    for _ in range(n_steps):
        totals = left @ support.T
        joint = shares * (chosen @ support.T / totals).prod(axis=0)
        loglik = data.counts @ np.log(joint.sum(axis=1))
        members = joint * (data.counts / joint.sum(axis=1))[:, None]
        support = members.T @ chosen.sum(axis=0) / ((members / totals).mT @ left).sum(axis=0)
        support /= support.sum(axis=1, keepdims=True)
        shares = members.sum(axis=0) / members.sum()
    return support, shares, loglik


@pytest.mark.parametrize("curve", [None, Curve("steady", 5, 4), Curve("free", 5, 3)])
@pytest.mark.parametrize(
    ("data", "rho"),
    [
        (DATA, [2, 0, 4, 1, 3]),
        (DATA._top(3), FORWARD),
        (subsets(), FORWARD),
        (subsets(), FORWARD[::-1]),
    ],
    ids=["mixed order", "tops", "subsets", "backward subsets"],
)
def test_the_shared_tables_give_the_kernels_values_and_gradients(data, rho, curve):
    rows, models = data._batch(), random_models(4, 3, rho, curve)
    mixtures = Mixtures(SharedRows(rows, models.orders[0, 0], curve is not None), models.layout)
    expected = Penalised(Likelihood(rows, models), np.full(4, RIDGE))(models.parameters)
    for found, known in zip(mixtures(models.parameters), expected, strict=True):
        assert found == pytest.approx(known)


@pytest.mark.parametrize("curve", [None, Curve("free", 5, 4)])
@pytest.mark.parametrize("rho", [FORWARD, FORWARD[::-1]], ids=["forward", "backward"])
def test_a_table_of_choices_gives_the_same_gradients_and_counts(monkeypatch, rho, curve):
    rows, models, results = DATA._top(3)._batch(), random_models(2, 3, rho, curve), []
    for rows_per_set in (0, np.inf):
        monkeypatch.setattr(sets, "_ROWS_PER_SET", rows_per_set)
        likelihood = Likelihood(rows, models)
        supports = models.layout.supports(models.parameters, rows)
        values = likelihood.loglik_and_gradient(models.parameters)
        results.append([*values, *likelihood.kernel.tallies(supports)])
    for one, other in zip(*results, strict=True):
        assert one == pytest.approx(other)


@pytest.mark.parametrize("top", [4, 2])
def test_steps_of_em_are_the_literal_ones(top):
    data, models = DATA._top(top), random_models(3, 2)
    mixtures = Mixtures(SharedRows(data._batch(), FORWARD, False), models.layout)
    parameters, loglik = mixtures.em(models.parameters, 5)
    moved = models._replace(parameters=parameters)
    for n in range(3):
        expected = literal_em(data, top, models.support[n], models.shares[n], 5)
        assert moved.support[n] == pytest.approx(expected[0], abs=2e-3)
        assert moved.shares[n] == pytest.approx(expected[1], abs=2e-3)
        assert loglik[n] == pytest.approx(expected[2], abs=0.1)


def test_steps_of_em_gain_under_dampening():
    models = random_models(6, 3, curve=Curve("free", 5, 4))
    mixtures = Mixtures(SharedRows(DATA._batch(), FORWARD, True), models.layout)
    logliks = [mixtures.em(models.parameters, n)[1] for n in range(1, 8)]
    assert (np.diff(logliks, axis=0) > 0).all()


@pytest.mark.parametrize(("top", "n_groups"), [(4, 4), (3, 3)])
def test_no_start_of_a_literal_em_beats_the_search(top, n_groups):
    data, rng = DATA._top(top), np.random.default_rng(3)
    found = fit_mixture(data, n_groups, "forward")
    starts = np.exp(rng.normal(size=(16, n_groups, 5)))
    ends = [literal_em(data, top, start, 1 / n_groups, 200)[2] for start in starts]
    assert found.loglik > max(ends) - 0.01
    at_the_fit = literal_em(data, top, found.support, found.weights, 1)[2]
    assert at_the_fit == pytest.approx(found.loglik)
    assert 0 < found.selection.n_reached[n_groups] <= found.selection.n_starts[n_groups]


def test_a_subsample_leads_to_the_same_fit(monkeypatch):
    data = TRUTH.sample(5000, rng=2)
    on_all_rows = fit_mixture(data, 2, "forward")
    monkeypatch.setattr(many_starts, "_SUBSAMPLE_SLOTS", 0)
    monkeypatch.setattr(many_starts, "_FEWEST_ROWS", 50)
    assert fit_mixture(data, 2, "forward").loglik == pytest.approx(on_all_rows.loglik)


def test_rows_whose_choices_are_hidden_go_one_by_one():
    one, ranks = random_models(1, 1), np.repeat(DATA.ranks, DATA.counts, axis=0)
    tied = Rankings.from_ranks(np.where(ranks == 3, 2, ranks), incomplete="top")
    assert ManyStarts.if_suited(DATA._top(2)._batch(), FORWARD, one)
    assert ManyStarts.if_suited(DATA._batch(), FORWARD[::-1], one)
    assert not ManyStarts.if_suited(DATA._top(2)._batch(), FORWARD[::-1], one)
    assert not ManyStarts.if_suited(tied._batch(), FORWARD, one)
    assert not ManyStarts.if_suited(DATA._batch(), None, one)


def test_the_fit_does_not_depend_on_the_order_of_rows():
    turned = Rankings.from_ranks(DATA.ranks[::-1], counts=DATA.counts[::-1])
    one, other = (fit_mixture(data, 3, "forward") for data in (DATA, turned))
    assert (one.support == other.support).all()
    assert one.selection.equals(other.selection)


def test_each_variant_comes_after_all_that_it_contains():
    variants = Variant(None, "free", True).with_all_narrower(5)
    assert len(variants) == 2 * 3 * 2
    for place, variant in enumerate(variants):
        assert set(variant.narrower(5)) <= set(variants[:place])


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        (None, Curve("steady", 5, 2)),
        (Curve("steady", 5, 2), Curve("steady", 5, 4)),
        (Curve("steady", 5, 2), Curve("free", 5, 2)),
        (Curve("steady", 5, 2), Curve("free", 5, 4)),
        (Curve("free", 5, 2), Curve("free", 5, 4)),
    ],
)
def test_a_contained_fit_keeps_its_likelihood_in_the_wider_model(narrow, wide):
    rows, model = DATA._top(2)._batch(), random_models(1, 2, curve=narrow)
    wider = embedded(model, model.layout.changed(curve=wide))
    before, after = (Likelihood(rows, own).loglik(own.parameters) for own in (model, wider))
    assert after == pytest.approx(before)


def logliks(data, most, rho, dampening=None):
    return fit_mixture(data, range(2, most + 1), rho, dampening=dampening).selection.loglik


def test_dampened_groups_fit_no_worse_than_those_that_they_contain():
    plain, steady, free = (logliks(DATA, 3, "forward", kind) for kind in (None, "steady", "free"))
    assert (steady > plain - 0.01).all()
    assert (free > steady - 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize("data", [DATA, subsets()], ids=["complete", "subsets"])
def test_free_orders_fit_no_worse_than_those_that_they_contain(data):
    forward, free = (logliks(data, 2, rho) for rho in ("forward", None))
    dampened_forward, dampened_free = (logliks(data, 2, rho, "steady") for rho in ("forward", None))
    assert (free > forward - 0.01).all()
    assert (dampened_free > np.maximum(free, dampened_forward) - 0.01).all()


@pytest.mark.slow
def test_a_comparison_has_the_fits_that_each_model_has_alone():
    table = epldist.compare(DATA, groups=2, factors=0).loglik
    models = {
        "forward": ("forward",),
        "forward_dampened": ("forward", "steady"),
        "any_order": (None,),
    }
    for name, model in models.items():
        assert table.sel(model=f"{name}_groups") == logliks(DATA, 2, *model)[2]


def test_a_contained_fit_saves_a_failed_search_and_is_no_independent_start(monkeypatch):
    def stuck_if_dampened(self, *arguments, unchanged=ManyStarts.round):
        ends, is_independent = unchanged(self, *arguments)
        if ends.layout.curve:  # equal groups, which no step can part
            drawn = slice(len(ends.loglik) - len(arguments[-1].loglik))
            ends.parameters[drawn] = 0
            ends = self.fitted(ends)
        return ends, is_independent

    plain = fit_mixture(DATA, 3, "forward")
    monkeypatch.setattr(ManyStarts, "round", stuck_if_dampened)
    dampened = fit_mixture(DATA, 3, "forward", dampening="steady")
    assert dampened.loglik > plain.loglik
    assert dampened.selection.n_reached[3] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::epldist.ConvergenceWarning")  # the supports grow without end
def test_published_dampened_groups_beat_plain_ones_alone_and_in_a_comparison(real):
    data = epldist.read_rankings(real / "d_german.csv")
    plain, dampened = (logliks(data, 4, "forward", kind) for kind in (None, "steady"))
    assert (dampened > plain).all()
    table = epldist.compare(data).sel(model="forward_dampened_groups")
    assert table.loglik == pytest.approx(dampened[int(table.groups)])
