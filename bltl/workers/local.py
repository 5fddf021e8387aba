"""Workers as child processes, each of which can be killed without harm to the others.

They are plain subprocesses: multiprocessing would re-run the script of whoever calls the API.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread

from bltl.workers.pool import ONE_THREAD, Failure, Task, guarded


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self, results: SimpleQueue[tuple[int, object]]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bltl.workers.serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ
            | ONE_THREAD
            | {"PYTHONPATH": os.pathsep.join(p or "." for p in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.tasks: SimpleQueue[tuple[int, bytes] | None] = SimpleQueue()
        Thread(target=self._relay, args=(results,), daemon=True).start()

    def _relay(self, results: SimpleQueue[tuple[int, object]]) -> None:
        assert self.process.stdin and self.process.stdout
        with suppress(OSError), self.process:
            while entry := self.tasks.get():
                try:
                    pickle.dump(entry[1], self.process.stdin)
                    self.process.stdin.flush()
                    result = pickle.load(self.process.stdout)
                except Exception:
                    self.process.kill()
                    self.process.wait()
                    result = Failure("its worker died")
                results.put((entry[0], result))

    def stop(self) -> None:
        self.process.kill()
        self.tasks.put(None)
        self.process.wait()


class LocalPool:
    def __init__(self, slots: int) -> None:
        self.slots = slots
        self.results: SimpleQueue[tuple[int, object]] = SimpleQueue()
        self.idle: list[_Worker] = []
        self.busy: dict[int, _Worker | None] = {}

    def submit(self, ticket: int, task: Task, light: bool) -> None:
        if light and not self.idle:
            self.busy[ticket] = None
            self.results.put((ticket, guarded(task)))
            return
        worker = self.busy[ticket] = self.idle.pop() if self.idle else _Worker(self.results)
        worker.tasks.put((ticket, pickle.dumps(task)))

    def wait(self, seconds: float) -> list[tuple[int, object]]:
        try:
            ticket, result = self.results.get(timeout=max(seconds, 0.0))
        except Empty:
            return []
        if ticket not in self.busy:
            return []
        if worker := self.busy.pop(ticket):
            if worker.process.poll() is None:
                self.idle.append(worker)
            else:
                worker.stop()
        return [(ticket, result)]

    def cancel(self, ticket: int) -> None:
        if worker := self.busy.pop(ticket, None):
            worker.stop()

    def close(self) -> None:
        for worker in [*self.idle, *self.busy.values()]:
            if worker:
                worker.stop()
        self.idle, self.busy = [], {}
