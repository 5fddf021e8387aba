"""Workers of a Dask cluster. Each needs the same bltl as this process; the scheduler needs none.

Dask's calls can wait for ever on a frozen scheduler, so they are made on threads of their own.
"""

import logging
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any

from bltl.workers import remote
from bltl.workers.pool import Failure, PoolLost, Task
from bltl.workers.process import unpacked

CONNECT_SECONDS = 3.0
SILENT_SECONDS = 10.0  # without an answer or without a worker, after which the cluster is lost
_ASKING_SECONDS = 0.5  # between two counts of the workers


def _call(name: str, *arguments: object) -> Callable[[], Any]:
    """A function of `remote`, in a form that the scheduler can unpickle without bltl."""
    code = f"__import__('importlib').import_module('bltl.workers.remote').{name}(*arguments)"
    return partial(eval, code, {"arguments": arguments})


def _within(seconds: float, action: Callable[[], Any]) -> Any:
    """The action's result or its exception, which is a TimeoutError if it takes too long."""
    outcome: SimpleQueue[Any] = SimpleQueue()
    Thread(target=lambda: outcome.put(_outcome(action)), daemon=True).start()
    try:
        return outcome.get(timeout=seconds)
    except Empty:
        return TimeoutError()


def _outcome(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except BaseException as problem:  # Dask's cancellations are no Exception
        return problem


def _require_same_bltl(worker: str, found: object) -> None:
    if isinstance(found, str) and remote.same_code(found, remote.edition()):
        return
    if isinstance(found, ModuleNotFoundError) and found.name == "bltl":
        trouble = "does not have bltl"
    elif isinstance(found, str):
        trouble = f"has bltl {found}"
    else:
        trouble = f"has another or a broken bltl ({type(found).__name__}: {found})"
    hint = f"install this one, {remote.edition()}, on every worker, and restart them"
    raise PoolLost(f"{worker} {trouble}", hint)


class ClusterPool:
    def __init__(self, address: str, most: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise PoolLost("--scheduler needs Dask", "run `pip install distributed`") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self.address, self.most = address, most
        connect = partial(Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
        self.client = _within(CONNECT_SECONDS + SILENT_SECONDS, connect)
        if isinstance(self.client, BaseException):
            hint = "start one with `dask scheduler`, and give its address, as in tcp://host:8786"
            raise PoolLost(f"no Dask scheduler answers at {address}", hint)
        self.futures: dict[int, Any] = {}
        self.ended: SimpleQueue[tuple[int, object]] = SimpleQueue()
        self.closed = Event()
        try:
            self.threads = self._meet_workers()
        except BaseException:
            self.close()
            raise
        self.answered = self.staffed = time.monotonic()
        Thread(target=self._keep_counting, daemon=True).start()

    def _meet_workers(self) -> int:
        _within(CONNECT_SECONDS, partial(self.client.wait_for_workers, 1, CONNECT_SECONDS))
        threads = _within(SILENT_SECONDS, self.client.nthreads)
        if isinstance(threads, BaseException):
            raise self._silent()
        if not threads:
            raise self._deserted()
        ask = partial(self.client.run, _call("edition"), on_error="return")
        editions = _within(SILENT_SECONDS, ask)
        # A worker that is too busy to say is asked again with each task.
        for worker, found in editions.items() if isinstance(editions, dict) else ():
            if not isinstance(found, OSError):
                _require_same_bltl(f"the Dask worker at {worker}", found)
        return int(sum(threads.values()))

    def _silent(self) -> PoolLost:
        reason = f"the Dask scheduler at {self.address} has stopped answering"
        return PoolLost(reason, "restart it, or leave out --scheduler")

    def _deserted(self) -> PoolLost:
        reason = f"the Dask scheduler at {self.address} has no workers"
        return PoolLost(reason, f"start one with `dask worker {self.address}`")

    def _keep_counting(self) -> None:
        while not self.closed.wait(_ASKING_SECONDS):
            with suppress(Exception):
                self.threads = sum(self.client.nthreads().values())
                self.answered = time.monotonic()
                if self.threads:
                    self.staffed = self.answered

    def _require_cluster(self) -> None:
        if self.client.status != "running" or time.monotonic() > self.answered + SILENT_SECONDS:
            raise self._silent()
        if self.answered > self.staffed + SILENT_SECONDS:
            raise self._deserted()

    @property
    def slots(self) -> int:
        return max(1, min(self.threads, self.most or self.threads))

    def submit(self, ticket: int, task: Task, light: bool) -> None:
        call = _call("run", remote.edition(), pickle.dumps(task))
        try:
            future = self.futures[ticket] = self.client.submit(call, pure=False)
        except Exception:
            raise self._silent() from None
        Thread(
            target=lambda: self.ended.put((ticket, _outcome(future.result))), daemon=True
        ).start()

    def wait(self, seconds: float) -> list[tuple[int, object]]:
        try:
            ticket, outcome = self.ended.get(timeout=max(seconds, 0.0))
        except Empty:
            self._require_cluster()
            return []
        if self.futures.pop(ticket, None) is None:
            return []
        if isinstance(outcome, tuple):
            _require_same_bltl("a Dask worker", outcome[0])
            return [(ticket, unpacked(pickle.loads(outcome[1])))]
        if isinstance(outcome, ImportError):
            _require_same_bltl("a Dask worker", outcome)
        if isinstance(_within(CONNECT_SECONDS, self.client.nthreads), BaseException):
            raise self._silent()
        return [(ticket, Failure(f"the cluster lost it ({type(outcome).__name__})"))]

    def cancel(self, ticket: int) -> None:
        if (future := self.futures.pop(ticket, None)) is not None:
            future.release()

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            _within(1.0, partial(self.client.close, timeout=1))
