"""Tiles on all cores. numpy lets go of Python's lock, so threads are enough."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bltl.proof.kind import Tick

Each = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # like `map`

_THREADS = 8  # beyond this, Python's lock and the memory bus are the limit


@contextmanager
def threads(tick: Tick, count: int | None = None) -> Iterator[Each]:
    """A `map` over the cores. It runs few items ahead, to bound the memory and to stop soon."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = count or min(cores or 1, _THREADS)

    def each(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        running: deque[Future[Any]] = deque()
        for item in items:
            tick()
            if count == 1 or len(items) == 1:
                yield function(item)
                continue
            running.append(pool.submit(function, item))
            if len(running) > count:
                yield running.popleft().result()
        yield from (future.result() for future in running)

    with ThreadPoolExecutor(count) as pool, threadpool_limits(1), np.errstate(all="ignore"):
        yield each
