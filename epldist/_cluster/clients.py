"""Finding, reaching or starting the Dask client that work runs on."""

from __future__ import annotations

import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, TypeAlias

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from .._data.validation import whole_number
from .._errors import InputError, RunError, shown

if TYPE_CHECKING:
    from distributed import Client

Where: TypeAlias = "Client | OnDemand | None"

# Threads share Python's lock, so beyond this much work processes repay their start.
_LONG_SECONDS = 8


class OnDemand(ExitStack):
    """Stands in for a client: a scheduler's address, or local processes once work is long."""

    def __init__(self, address: str | None, workers: int | None) -> None:
        super().__init__()
        self._address = address or (configured_address() if workers is None else None)
        self._workers = workers if workers is None else whole_number("--workers", workers, 1, 1024)
        self._client: Client | None = None
        # Many short runs repay the start too.
        self.seconds_spent = 0.0

    def open(self, seconds: float) -> AbstractContextManager[Client | None]:
        """Connect for work of about this length. A local cluster stays for the next."""
        long = self.seconds_spent + seconds > _LONG_SECONDS
        if not (self._address or self._client or self._workers or long):
            return nullcontext()
        import distributed

        # Its tracebacks about lost connections say nothing that our own errors do not.
        for logger in (distributed.__name__, "distributed.client"):
            logging.getLogger(logger).setLevel(logging.CRITICAL)
        if self._address:
            return connect(self._address)
        self._client = self._client or self.enter_context(local_cluster(self._workers))
        return nullcontext(self._client)


def timeout(name: str, default: float) -> float:
    """Return the seconds set by Dask's configuration key ``epldist.<name>-timeout``."""
    value = dask.config.get(f"epldist.{name}-timeout", default)
    try:
        return float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"the {name} timeout is {shown(value)}; give a time such as 90s or 10m"
        ) from None


def configured_address() -> str | None:
    """Return the scheduler that the environment or Dask's configuration names, if any."""
    return (
        os.environ.get("DASK_SCHEDULER_ADDRESS")
        or dask.config.get("scheduler-address", None)
        or None
    )


@contextmanager
def resolve_client(client: Where, seconds: float = math.inf) -> Iterator[Client | None]:
    """Yield the given client, the active one or the configured one; None means local threads."""
    if isinstance(client, OnDemand):
        with client.open(seconds) as found:
            yield found
    else:
        yield from _given_or_configured(client)


def _given_or_configured(client: Client | None) -> Iterator[Client | None]:
    if client is not None and not hasattr(client, "compute"):
        raise InputError(f"client must be a distributed.Client, got {shown(client)}")
    if client is None and "distributed" in sys.modules:
        from distributed import default_client

        try:
            client = default_client()
        except ValueError:
            client = None
    if getattr(client, "asynchronous", False):
        raise InputError(
            "the Dask client is asynchronous, and epldist waits for its results; call it with "
            "client=Client(ADDRESS), made without asynchronous=True"
        )
    if client is None and (address := configured_address()):
        with connect(address) as client:
            yield client
    else:
        yield client


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """Connect to a running scheduler."""
    from distributed import Client

    patience = timeout("scheduler", 10)
    _check_address(address)
    try:
        client = Client(address, timeout=patience, set_as_default=False)
    except Exception as error:
        raise RunError(
            f"cannot reach a Dask scheduler at {shown(address)} ({type(error).__name__}); "
            "check the "
            "address and any TLS settings, and that the scheduler is running"
        ) from None
    try:
        yield client
    finally:
        _close(client)


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """Start single-threaded worker processes, one a core by default, on loopback only."""
    from distributed import Client, LocalCluster

    # Dask's profiler and its check for a blocked event loop wake every process 50 to 100 times a
    # second, on the cores that the workers need.
    settings: dict[str, object] = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
    }
    # A data set may kill its worker. We retry such tasks ourselves, and Dask must not take a worker
    # that dies twice in a short time for lost, and close it for good.
    settings |= {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.deploy.lost-worker-timeout": "365d",
    }
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
            preload=[*dask.config.get("distributed.worker.preload"), f"{__package__}.interrupts"],
        ) as cluster,
    ):
        client = Client(cluster, set_as_default=False)
        try:
            yield client
        finally:
            _close(client)


def _check_address(address: str) -> None:
    # A Client that fails on these hangs for a while when it is collected, and then prints a trace.
    from distributed import Security
    from distributed.comm import get_address_host_port

    try:
        port = get_address_host_port(address)[1]
        context = Security().get_connection_args("client")["ssl_context"]
    except (ValueError, NotImplementedError, OSError) as error:
        raise InputError(
            f"cannot use the scheduler {shown(address)} ({error}); write tcp://HOST:PORT, "
            "and check any TLS files"
        ) from None
    if not 0 < port < 2**16:
        raise InputError(
            f"the scheduler {shown(address)} has an impossible port; Dask's usual one is 8786"
        )
    if address.startswith("tls://") and context is None:
        raise InputError(
            f"the scheduler {shown(address)} needs TLS certificates; "
            "set DASK_DISTRIBUTED__COMM__TLS__CA_FILE and the client's"
        )


def _close(client: Client) -> None:
    try:
        client.close(timeout=3)
    except (TimeoutError, OSError):
        logging.getLogger("epldist").debug("the scheduler did not answer the goodbye")
