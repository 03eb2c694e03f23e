"""Measure by simulation what the manual claims: ``python run.py [NAME ...]``.

Data set number ``i`` has seed ``i`` throughout. Parameters are drawn as in the paper's studies
unless stated.
"""

import sys

import cloudpickle
import complete
import corpus
import incomplete
import mixtures
import posterior
import trials

from epldist._cluster.clients import local_cluster

MODULES = (complete, corpus, incomplete, mixtures, posterior)

if __name__ == "__main__":
    parts = {part.__name__: part for module in MODULES for part in module.PARTS}
    for module in (trials, *MODULES):  # workers cannot import this folder
        cloudpickle.register_pickle_by_value(module)
    with local_cluster(None) as cluster:
        for name in sys.argv[1:] or parts:
            print(f"\n{name}: {parts[name].__doc__}", flush=True)
            parts[name](cluster)
