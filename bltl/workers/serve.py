"""The loop of a local worker: pickled tasks on standard input, results on standard output."""

import os
import pickle
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import BinaryIO

from bltl.workers.pool import READY, guarded


def _listen(channel: BinaryIO, tasks: SimpleQueue[bytes]) -> None:
    try:
        while True:
            tasks.put(pickle.load(channel))
    finally:
        os._exit(0)  # the parent is gone, so stop even in the middle of a solve


def _answer(task: bytes) -> bytes:
    return pickle.dumps(pickle.loads(task)())


def serve() -> None:
    # Both channels leave the standard descriptors. Solvers print, and on Windows importing numpy
    # hangs while a thread waits on standard input (numpy issue 24290).
    incoming, results = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    results.write(READY)
    results.flush()
    tasks: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(incoming, tasks), daemon=True).start()
    while True:
        answer = guarded(partial(_answer, tasks.get()))
        pickle.dump(answer if isinstance(answer, bytes) else pickle.dumps(answer), results)
        results.flush()


if __name__ == "__main__":
    serve()
