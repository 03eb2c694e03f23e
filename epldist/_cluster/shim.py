"""The first thing that runs on a worker: it finds out whether the task can run there at all.

This file travels as text, because pickled code crashes another version of Python before it can
say so. It imports nothing of epldist at the top, since that may be what is missing.
"""

import pickle
import sys


def run(python: str, expected: str, task: bytes, job: bytes) -> "tuple[str, object, object]":
    """Return a problem, or else '', this worker's versions and the task's result."""
    mine = "{}.{}".format(*sys.version_info)
    if mine != python:
        problem = f"a worker runs Python {mine}, but this is Python {python}; use the same on both"
        return problem, None, None
    try:
        import epldist
    except ImportError as error:
        problem = f"a worker cannot import epldist ({error}); install {expected} on every worker"
        return problem, None, None
    found = str(getattr(epldist, "__version__", "of unknown version"))
    if found == expected.partition("+")[0]:
        try:
            from epldist._provenance import build, versions

            found = build()
        except ImportError:
            pass
    if found != expected:
        problem = f"a worker has epldist {found}, but this is {expected}; install the same on both"
        return problem, None, None
    try:
        function = pickle.loads(task)
    except Exception as error:
        problem = f"a worker cannot load your function ({error!r}); install what it imports there"
        return problem, None, None
    return "", versions(), function(pickle.loads(job))
