"""The loop of a local worker: pickled tasks on standard input, results on standard output."""

import os
import pickle
import sys
from queue import SimpleQueue
from threading import Thread

from bltl.workers.pool import Task, guarded


def _listen(tasks: SimpleQueue[bytes]) -> None:
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the parent is gone, so stop even in the middle of a solve


def serve() -> None:
    # Solvers print, so the channel moves to a descriptor that they do not know.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    tasks: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(tasks,), daemon=True).start()
    while True:
        task: Task = pickle.loads(tasks.get())
        pickle.dump(guarded(task), results)
        results.flush()


if __name__ == "__main__":
    serve()
