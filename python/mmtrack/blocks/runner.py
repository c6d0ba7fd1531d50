"""Running a flowgraph so that a failure in any block ends it.

Left to itself, GNU Radio logs a Python block's exception and then hangs or exits with 0.
"""

import atexit
import os
import signal
import sys
import textwrap
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field

from gnuradio import gr

#: How often `run` looks up from waiting, in seconds.
TICK = 0.1

#: Seconds that a script without `run` has to wind down after a failure, before it is ended.
GRACE = 10.0

#: A failure is told in at most this many characters; some exceptions quote whole arrays.
LINE = 400


class BlockError(RuntimeError):
    """A block failed while its flowgraph ran. The cause is the block's own exception."""


@dataclass(eq=False)
class _Watch:
    over: threading.Event = field(default_factory=threading.Event)
    error: BlockError | None = None


_watches: list[_Watch] = []
_unwatched_failure = threading.Event()


def run(
    top_block: gr.top_block, tick: Callable[[], object] | None = None, max_noutput_items: int = 10_000_000
) -> None:
    """Run a flowgraph to its end, calling `tick` ten times a second.

    Unlike `top_block.run()`, this raises BlockError if a block fails and KeyboardInterrupt on
    Ctrl-C. Either way the flowgraph has stopped by then, and its sinks hold the results so far.
    """
    watch = _Watch()

    def wait() -> None:
        top_block.wait()
        watch.over.set()

    waiter = threading.Thread(target=wait, daemon=True)
    _watches.append(watch)
    try:
        top_block.start(max_noutput_items)
        waiter.start()
        while not watch.over.wait(TICK):
            if tick is not None:
                tick()
    finally:
        top_block.stop()
        if waiter.ident is not None:
            waiter.join()
        _watches.remove(watch)
    if watch.error is not None:
        raise watch.error


def report_failure(block: str, cause: BaseException) -> None:
    """End the flowgraph, from the thread of the block that failed."""
    error = BlockError(f"{block}: {textwrap.shorten(str(cause), LINE) or type(cause).__name__}")
    error.__cause__ = cause
    watches = list(_watches)
    for watch in watches:
        watch.error = watch.error or error
        watch.over.set()
    if not watches and not _unwatched_failure.is_set():
        _end_script(error)


def _end_script(error: BlockError) -> None:
    """Stop a flowgraph that `run` did not start. GRC's scripts and `top_block.run` both stop on SIGINT."""
    if os.environ.get("MMTRACK_DEBUG"):
        traceback.print_exception(error)
    print(f"mmtrack: {error}", file=sys.stderr, flush=True)
    if not hasattr(sys, "ps1"):  # an interactive interpreter is the user's to end
        _unwatched_failure.set()
        deadline = threading.Timer(GRACE, _exit_if_failed)
        deadline.daemon = True
        deadline.start()
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


@atexit.register
def _exit_if_failed() -> None:
    """Turn the script's exit status, which would be 0, into 1."""
    if _unwatched_failure.is_set():
        try:
            sys.stdout.flush()
        finally:
            os._exit(1)
