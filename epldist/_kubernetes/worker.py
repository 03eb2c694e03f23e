"""The program of a worker's pod: keep a command running for as long as the runner is there.

Usage: python -m epldist._kubernetes.worker RUNNER:PORT COMMAND...
"""

import socket
import subprocess
import sys
import time
from contextlib import suppress

from .supervision import DISRUPTED, OVER, RUNNING, address, termination

_PATIENCE_SECONDS = 30


def main(runner: str, *command: str) -> int:
    """Return 0 once the run is over, and `DISRUPTED` if this pod has to give way to another."""
    stopped = termination()
    worker: subprocess.Popen[bytes] | None = None
    heard = time.monotonic()
    try:
        while not stopped.is_set():
            state = _ask(runner)
            if state == OVER:
                return 0
            if state == RUNNING:
                heard = time.monotonic()
                # A Dask worker ends with its scheduler, which may have been restarted.
                if worker is None or worker.poll() is not None:
                    worker = subprocess.Popen(command)
            elif time.monotonic() > heard + _PATIENCE_SECONDS:
                print("epldist: the runner is gone, so this worker stops", file=sys.stderr)
                break
            time.sleep(1)
        return DISRUPTED
    finally:
        if worker is not None:
            worker.terminate()
            # Whatever is left after that ends with the container.
            with suppress(subprocess.TimeoutExpired):
                worker.wait(5)


def _ask(runner: str) -> bytes | None:
    with suppress(OSError), socket.create_connection(address(runner), timeout=5) as connection:
        state = connection.recv(1)
        if state == OVER:
            connection.sendall(OVER)
        return state
    return None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
