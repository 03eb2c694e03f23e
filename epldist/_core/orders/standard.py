"""Rows with weights or covariates in a standard form, so that a search depends on them alone.

Such rows keep the order of their file, and a search for groups draws its starts by row and by item.
In the standard form, items are numbered by their counts, and rows are merged and sorted.
"""

import numpy as np

from ..likelihood.model import Model
from ..rows.batch import Panel, Rows, packed, unpacked
from ..rows.indexing import Array, invert


def standard_items(rows: Rows) -> Array:
    """Return the (K,) items of one sample, sorted by their shares of the positions."""
    return np.asarray(np.lexsort((rows.counts[0] / rows.total[0]).round(9)))


def standard_rows(rows: Rows, items: Array) -> Rows:
    """Return distinct, sorted rows with the same likelihood, whose item i is `items[i]`."""
    assert rows.panel is not None
    keys = packed(invert(items)[rows.orders[0].T], rows.slot_blocks[0].T)
    traits, attributes = rows.panel.traits, rows.panel.attributes[:, items]
    table = np.hstack([keys, traits, attributes.reshape(rows.n_rows, -1)])
    _, first, merged_into = np.unique(table, axis=0, return_index=True, return_inverse=True)
    orders, blocks = unpacked(keys[first])
    weights = np.bincount(merged_into.ravel(), rows.weights[0])
    blocks_or_none = None if rows.is_complete else blocks
    found = Rows.of(orders.astype(rows.orders.dtype), weights, rows.n_items, blocks_or_none)
    if rows.is_personal:
        found.panel = Panel(np.ones(len(first)), None, traits[first], attributes[first])
    return found


def renumbered(model: Model, items: Array) -> Model:
    """Return the same models, whose item i is `items[i]`."""
    layout = model.layout
    k = len(items)
    predictor = layout.predictor.renumbered(items)
    found = Model(
        layout.changed(predictor=predictor),
        *(array.copy() for array in model[1:]),
    )
    for start in range(0, predictor.n_blocks * k, k):
        found.coefficients[:, :, start : start + k] = model.coefficients[:, :, start + items]
    return found
