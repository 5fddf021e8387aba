"""Workers on this machine, each of which can be killed without harm to the others."""

import pickle
from collections.abc import Callable
from queue import Empty, SimpleQueue

from bltl.workers.pool import Task, guarded
from bltl.workers.process import Worker, unpacked


class LocalPool:
    def __init__(self, slots: int) -> None:
        self.slots = slots
        # A result is unpickled by the thread that waits for it, as that may import modules.
        self.results: SimpleQueue[tuple[int, Callable[[], object]]] = SimpleQueue()
        self.idle: list[Worker] = []
        self.busy: dict[int, Worker | None] = {}

    def submit(self, ticket: int, task: Task, light: bool) -> None:
        if light and not self.idle:
            self.busy[ticket] = None
            result = guarded(task)
            self.results.put((ticket, lambda: result))
            return
        pickled = pickle.dumps(task)
        worker = self.busy[ticket] = self.idle.pop() if self.idle else Worker()
        worker.run(pickled, lambda reply: self.results.put((ticket, lambda: unpacked(reply))))

    def wait(self, seconds: float) -> list[tuple[int, object]]:
        try:
            ticket, result = self.results.get(timeout=max(seconds, 0.0))
        except Empty:
            return []
        if ticket not in self.busy:
            return []
        if worker := self.busy.pop(ticket):
            if worker.alive:
                self.idle.append(worker)
            else:
                worker.stop()
        return [(ticket, result())]

    def cancel(self, ticket: int) -> None:
        if worker := self.busy.pop(ticket, None):
            worker.stop()

    def close(self) -> None:
        for worker in [*self.idle, *self.busy.values()]:
            if worker:
                worker.stop()
        self.idle, self.busy = [], {}
