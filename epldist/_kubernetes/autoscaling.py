"""A scheduler's answer to the Dask operator's autoscaler, for a cluster that may lack room.

Whenever the answer falls, the operator retires connected workers, busy or not, and keeps those
that wait for room. Dask's own answer rises and falls with the queue, so it is steadied here.
A scheduler serves this if the module is named in ``distributed.scheduler.http.routes``.
"""

from distributed.http.utils import RequestHandler


def next_target(wanted: int, previous: int, n_connected: int, n_idle: int) -> int:
    """Return how many workers to ask for, when Dask wants this many."""
    if wanted >= previous:
        # Growing only as workers arrive keeps those that wait few enough to be retired later.
        return max(previous, min(wanted, max(2 * n_connected, 2)))
    # The operator retires idle workers first, and at most a quarter at a time.
    return max(wanted, previous - min(n_idle, max(previous // 4, 1)))


class _Target(RequestHandler):
    previous = 0

    def get(self) -> None:
        workers = self.server.workers.values()
        n_idle = sum(not worker.processing for worker in workers)
        wanted = self.server.adaptive_target()
        _Target.previous = next_target(wanted, _Target.previous, len(workers), n_idle)
        self.write({"workers": _Target.previous})


routes: list[tuple[str, type, dict[str, object]]] = [("/api/v1/adaptive_target", _Target, {})]
