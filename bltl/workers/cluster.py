"""Workers of a Dask cluster. Each needs the same version of bltl."""

import logging
import time
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from bltl.syntax.diagnostics import error
from bltl.workers.pool import Failure, Task, guarded

_CONNECT_SECONDS = 3


class ClusterPool:
    def __init__(self, address: str, most: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise error("--scheduler needs Dask", hint="run `pip install distributed`") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self.client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception:
            hint = "start one with `dask scheduler`, and give its address, as in tcp://host:8786"
            raise error(f"no Dask scheduler answers at {address}", hint=hint) from None
        try:
            self.client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            self.close()
            message = f"the Dask scheduler at {address} has no workers"
            raise error(message, hint=f"start one with `dask worker {address}`") from None
        self.most, self.threads, self.counted = most, 1, -float("inf")
        self.futures: dict[int, Any] = {}
        self.ended: SimpleQueue[int] = SimpleQueue()

    @property
    def slots(self) -> int:
        if time.monotonic() > self.counted + 1 and self.client.status == "running":
            self.counted = time.monotonic()
            with suppress(Exception):  # a lost scheduler shows in the futures
                self.threads = sum(self.client.nthreads().values())
        return max(1, min(self.threads, self.most or self.threads))

    def submit(self, ticket: int, task: Task, light: bool) -> None:
        try:
            self.futures[ticket] = self.client.submit(guarded, task, pure=False)
        except Exception:
            self.futures[ticket] = None
            self.ended.put(ticket)
        else:
            self.futures[ticket].add_done_callback(lambda _: self.ended.put(ticket))

    def wait(self, seconds: float) -> list[tuple[int, object]]:
        try:
            ticket = self.ended.get(timeout=max(seconds, 0.0))
        except Empty:
            return []
        if ticket not in self.futures:
            return []
        try:
            return [(ticket, self.futures.pop(ticket).result(timeout=10))]
        except Exception:
            return [(ticket, Failure("the cluster lost it"))]

    def cancel(self, ticket: int) -> None:
        with suppress(Exception):
            self.futures.pop(ticket).cancel()

    def close(self) -> None:
        with suppress(Exception):
            self.client.close(timeout=2)
