"""The program of the runner's pod: run a command, and tell the workers whether it has ended.

Usage: python -m epldist._kubernetes.runner HOST:PORT COMMAND...
"""

import socket
import subprocess
import sys
import time
from contextlib import suppress

from .supervision import DISRUPTED, OVER, RUNNING, address, termination

# After bad input, the first worker may still be fetching its image.
_FAREWELL_SECONDS = 300


def main(listen: str, *command: str) -> int:
    """Return the command's status, or `DISRUPTED` if another pod is to go on with it."""
    stopped = termination()
    with socket.create_server(address(listen), backlog=1024) as server:
        server.settimeout(0.2)
        run = subprocess.Popen(command)
        while run.poll() is None and not stopped.is_set():
            _answer(server, RUNNING)
        if run.poll() is None:
            run.terminate()  # it stores what it has, and gives back the store's lock
            run.wait()
            return DISRUPTED
        if run.returncode not in (0, 1, 2):
            # It was killed, so the Job tries again, and needs the workers.
            return run.returncode if run.returncode > 0 else 128 - run.returncode
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while time.monotonic() < deadline and not stopped.is_set():
            if _answer(server, OVER):  # one worker is enough to end their Job
                break
        return run.returncode


def _answer(server: socket.socket, state: bytes) -> bool:
    """Answer a worker if one asks soon, and say whether it has repeated the answer."""
    with suppress(OSError), server.accept()[0] as worker:
        worker.settimeout(1)
        worker.sendall(state)
        return state == OVER and worker.recv(1) == OVER
    return False


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
