"""How an attempt's task is run, in a worker or in this process."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from bltl.limits import OutOfTime, TooLarge, deadline
from bltl.methods.interface import NO_TIME, Proposal

_GRACE_SECONDS = 0.5  # for a task that keeps to its time to hand in what it has


def run_task(task: Callable[[float, float], Proposal], seconds: float, memory: float) -> Proposal:
    with threadpool_limits(1), np.errstate(all="ignore"):
        try:
            with deadline(time.monotonic() + 1.1 * seconds + _GRACE_SECONDS):
                return task(seconds, memory)
        except OutOfTime:
            return Proposal(reason=NO_TIME, final=True)
        except TooLarge as reason:
            return Proposal(reason=str(reason), final=True)
