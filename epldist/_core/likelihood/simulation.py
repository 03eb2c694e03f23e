"""Replicates of a sample: draws from a model, which hide what the sample's design hides.

A kind of row is a set of items on offer with a pattern of ties. For a common kind with few possible
outcomes, the outcomes are listed and only their counts are drawn, from the multinomial. The rankers
of every other kind are drawn one by one: first a group or a node, then a complete ordering, over
which the kind's pattern of ties is laid.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..rows.batch import ABSENT, Rows
from ..rows.design import Design
from ..rows.indexing import CELLS, TIED_BATCHES, Array, arrangements, batch_size, chunks, invert
from .model import Likelihood, Model
from .sampling import StageOrders, choice_times, race

# A kind of row is listed if it has at least this many rankers, and at most four times as many
# outcomes.
_MANY = 64
_MOST_OUTCOMES = 400_000


class Simulator:
    """Draws batches of samples of one design from one model. All have the same kinds of row."""

    def __init__(self, model: Model, design: Design) -> None:
        self._model = model
        self._design = design
        self._stage_orders = None
        if design.is_complete and model.layout.is_basic_epl and design.panel is None:
            self._stage_orders = StageOrders(model.support[0, 0], int(design.counts[0]))
            self.batch_size = batch_size(design.n_items, self._stage_orders.n_rows)
            return

        most_outcomes = np.minimum(4 * design.counts, _MOST_OUTCOMES)
        is_listed = (design.counts >= _MANY) & (design.n_outcomes <= most_outcomes)
        is_listed &= design.panel is None
        sizes = design.sizes
        listed = np.flatnonzero(is_listed)
        outcomes = [self._outcomes(kind, sizes[kind]) for kind in listed.tolist()]
        kind_of_outcome = np.repeat(listed, [len(own) for own in outcomes])
        self._listed_counts = design.counts[is_listed]
        self._kind_of_ranker = np.repeat(np.flatnonzero(~is_listed), design.counts[~is_listed])

        # The rows of every replicate: the listed outcomes, then a row for each other ranker.
        kinds = np.r_[kind_of_outcome, self._kind_of_ranker]
        items = np.concatenate([*outcomes, design.items[self._kind_of_ranker]])
        blocks = None if design.is_complete else design.blocks[kinds]
        self._rows = Rows.of(items, np.ones(len(items)), design.n_items, blocks)
        if design.panel is not None:
            self._rows.panel = design.panel.take(kinds)
            self._rows = self._rows.weighted(self._rows.panel.unit[None])

        all_are_offered = bool((sizes.sum(axis=1) == design.n_items).all())
        self._rankers_are_alike = model.layout.is_basic_epl and all_are_offered
        self._supports = model.layout.supports(model.parameters, self._rows)
        self._probabilities = self._of_outcomes(kind_of_outcome) if outcomes else []
        work = model.layout.n_groups * self._rows.work / (1 if design.is_complete else TIED_BATCHES)
        self.batch_size = batch_size(design.n_items, work / design.n_items)
        if model.layout.n_factors:  # the nodes of one sample are a batch already
            self.batch_size = 1

    def _outcomes(self, kind: int, sizes: Array) -> Array:
        """List every way to deal a kind's items into its blocks."""
        ways = arrangements(sizes[sizes > 0])
        items = self._design.items[kind]
        return np.pad(items[ways], ((0, 0), (0, len(items) - ways.shape[1])))

    def _of_outcomes(self, kind_of_outcome: Array) -> list[Array]:
        """Return the probabilities of each listed kind's outcomes."""
        outcomes = self._rows.take(slice(len(kind_of_outcome)))
        joint = Likelihood(outcomes, self._model).log_joint(self._model.parameters)
        probabilities = np.exp(joint[0]).sum(axis=0)
        by_kind = np.split(probabilities, np.flatnonzero(np.diff(kind_of_outcome)) + 1)
        return [own / own.sum() for own in by_kind]

    def draw(self, rngs: Iterator[np.random.Generator], numbers: range) -> Rows:
        """Draw the samples with these numbers, each from the next generator."""
        size = len(numbers)
        if self._stage_orders:
            stage_of_position = invert(self._model.orders[0]).repeat(size, 0)
            return self._stage_orders.draw(rngs, size).in_order(stage_of_position)
        rows = self._rows.copies(size)
        n_listed = rows.n_rows - len(self._kind_of_ranker)
        for sample, rng in enumerate(itertools.islice(rngs, size)):
            if self._probabilities:
                counts = map(rng.multinomial, self._listed_counts, self._probabilities)
                rows.weights[sample, :n_listed] = np.concatenate(list(counts))
            orderings = rows.orders[sample, :, n_listed:]
            if self._rankers_are_alike:
                race(self._model.support[0, 0], orderings, rng)
                orderings[self._model.orders[0, 0]] = orderings.copy()  # stages become positions
                continue
            components = self._components_of_units(rng)
            for chunk in chunks(len(self._kind_of_ranker), CELLS / rows.n_slots):
                orderings[:, chunk] = self._one_by_one(chunk, components, rng).T
        rows = rows.weighted(rows.weights.copy())
        if self._model.layout.n_factors and size == 1:  # every row costs a pass over the nodes
            return rows.distinct()
        is_used = np.asarray(rows.weights.any(axis=0))
        return rows if is_used.mean() > 0.8 else rows.take(is_used)

    def _components_of_units(self, rng: np.random.Generator) -> Array | None:
        """Draw every row's component, if rows share one or have shares of their own."""
        rows, model = self._rows, self._model
        if model.layout.n_components == 1 or (rows.persons is None and rows.members is None):
            return None
        unit = np.arange(rows.n_rows) if rows.persons is None else rows.persons
        below = np.exp(model.layout.log_priors(model.parameters, rows)[0]).cumsum(axis=0)[:-1]
        return np.asarray((below < rng.random(unit.max() + 1)[unit]).sum(axis=0))

    def _one_by_one(
        self, chunk: slice, components: Array | None, rng: np.random.Generator
    ) -> Array:
        """Return an (n, M) ordering for each of a chunk of the rankers."""
        kinds = self._kind_of_ranker[chunk]
        items = self._design.items[kinds]
        is_absent = self._design.blocks[kinds] == ABSENT
        model = self._model
        orders = model.component_orders[0]
        if components is not None:
            group = components[chunk]
        elif len(orders) == 1:
            group = np.zeros(1, int)
        else:
            shares = np.exp(model.layout.log_priors(model.parameters, self._rows)[0, :, 0])
            group = rng.choice(len(shares), len(kinds), p=shares)

        # The table holds K supports for each group or, with covariates, for each of its rankers.
        table, sharpness = self._supports
        ranker = np.arange(chunk.start, chunk.stop) * self._rows.is_personal
        first_cell = group * table.shape[1] + ranker * self._design.n_items
        support = table.take(items + first_cell[:, None])
        if sharpness is None:
            times = choice_times(support, None, rng)
        else:
            times = choice_times(support * ~is_absent, sharpness[0], rng)

        if is_absent.any():  # then the order is forward or backward, and empty slots come last
            direction = np.where(orders[group, :1], -1, 1)
            best_first = np.argsort(np.where(is_absent, np.inf, times * direction))
            return np.take_along_axis(items, best_first, axis=1)
        row_starts = np.arange(0, items.size, items.shape[1])[:, None]
        slot_by_position = np.argsort(times).take(row_starts + invert(orders)[group])
        return items.take(row_starts + slot_by_position)
