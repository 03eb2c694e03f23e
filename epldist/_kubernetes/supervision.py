"""What the programs in the runner's and the workers' pods agree on."""

import signal
import threading

# The runner answers each connection with one of these.
RUNNING, OVER = b"r", b"o"
# The exit status of a pod that was told to stop, or lost the runner: it is to be replaced.
DISRUPTED = 128 + signal.SIGTERM.value


def address(text: str) -> tuple[str, int]:
    """Split HOST:PORT."""
    host, _, port = text.rpartition(":")
    return host, int(port)


def termination() -> threading.Event:
    """Return an event that is set when Kubernetes stops the pod."""
    stopped = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopped.set())
    return stopped
