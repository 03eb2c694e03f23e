"""Loaded by each worker of the command's own cluster, which Ctrl-C reaches with the driver."""

import signal


def dask_setup(worker: object) -> None:
    """Have Ctrl-C end this worker at once and with no traceback, whatever it is running."""
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as in a script's background job
        signal.signal(signal.SIGINT, signal.SIG_DFL)
