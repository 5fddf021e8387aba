"""A time limit for solvers that have none: they run in a child process, which can be killed."""

import atexit
import faulthandler
import time
from collections.abc import Callable
from functools import partial

from bltl.methods.sos.program import Outcome
from bltl.workers.local import LocalPool

_GRACE_SECONDS = 5.0  # after the deadline, for the parent to act before the child does
_idle: list[LocalPool] = []  # kept, since importing a solver takes longer than most solves


def _watched(solve: Callable[[], Outcome], seconds: float) -> Outcome:
    # If the parent is killed, this still ends a solver that never lets Python run.
    faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, exit=True)
    try:
        return solve()
    finally:
        faulthandler.cancel_dump_traceback_later()


def until(deadline: float, solve: Callable[[], Outcome]) -> Outcome:
    """What `solve` returns in time. It must be picklable; `deadline` is a time.monotonic()."""
    try:
        pool = _idle.pop()
    except IndexError:
        pool = LocalPool(1)
    ended: list[tuple[int, object]] = []
    try:
        seconds = min(max(deadline - time.monotonic(), 0.0), 1e6)  # the timers take no infinity
        pool.submit(0, partial(_watched, solve, seconds), False)
        while not ended and (left := deadline - time.monotonic()) > 0:
            ended = pool.wait(min(left, 1.0))
    finally:
        if ended:
            _idle.append(pool)
        else:
            pool.close()
    if not ended:
        return Outcome("deadline")
    result = ended[0][1]
    return result if isinstance(result, Outcome) else Outcome("failed")


@atexit.register
def _close() -> None:
    while _idle:
        _idle.pop().close()
