"""One worker as a child process, which can be killed in the middle of a task.

It is a plain subprocess: multiprocessing would re-run the script of whoever calls the API.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

from bltl.workers.pool import ONE_THREAD, READY, Failure, PoolLost

Reply = bytes | Failure | PoolLost  # bytes are the pickled result
_LINE = 300  # characters of a worker's last words


def _cannot_start(cause: object) -> PoolLost:
    hint = f"check that `{sys.executable} -c 'import bltl'` works in this environment"
    return PoolLost(f"a worker process cannot start: {cause}", hint)


def unpacked(reply: Reply) -> object:
    if isinstance(reply, PoolLost):
        raise reply
    try:
        return reply if isinstance(reply, Failure) else pickle.loads(reply)
    except Exception as problem:
        return Failure(f"its result cannot be read: {problem}")


class Worker:
    def __init__(self) -> None:
        # Python itself skips entries that are not strings.
        path = os.pathsep.join(entry or "." for entry in sys.path if isinstance(entry, str))
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "bltl.workers.serve"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
        except OSError as problem:
            raise _cannot_start(problem) from None
        self.last_words: deque[str] = deque(maxlen=1)
        self.tasks: SimpleQueue[tuple[bytes, Callable[[Reply], None]] | None] = SimpleQueue()
        self.listener = Thread(target=self._listen, daemon=True)
        self.listener.start()
        Thread(target=self._relay, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def run(self, task: bytes, deliver: Callable[[Reply], None]) -> None:
        """Start a pickled task. `deliver` is called once, on another thread."""
        self.tasks.put((task, deliver))

    def stop(self) -> None:
        self.process.kill()
        self.tasks.put(None)
        self.process.wait()

    def _listen(self) -> None:
        assert self.process.stderr
        with self.process.stderr as stream:
            for line in stream:
                if text := line.decode(errors="replace").strip():
                    self.last_words.append(text[:_LINE])
                    if os.environ.get("BLTL_DEBUG"):
                        print(f"worker {self.process.pid}: {text}", file=sys.stderr)

    def _relay(self) -> None:
        assert self.process.stdin and self.process.stdout
        with suppress(OSError), self.process.stdout as results, self.process.stdin as channel:
            started = any(line.endswith(READY) for line in results)
            while entry := self.tasks.get():
                task, deliver = entry
                if started:
                    self.last_words.clear()  # they were about an earlier task
                try:
                    pickle.dump(task, channel)
                    channel.flush()
                    reply = pickle.load(results)
                except Exception:
                    reply = self._death(started)
                deliver(reply)

    def _death(self, started: bool) -> Failure | PoolLost:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)  # its own status says more than ours would
        self.process.kill()
        status = self.process.wait()
        self.listener.join(1)
        cause = f"exit status {status}"
        if status < 0:
            cause = signal.strsignal(-status) or f"signal {-status}"
            if -status == signal.SIGKILL:
                cause = "killed, perhaps for want of memory"
        cause = "; ".join([cause, *self.last_words])
        if started or status < 0:
            return Failure(f"its worker died ({cause})")
        return _cannot_start(cause)
