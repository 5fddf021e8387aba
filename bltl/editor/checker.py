"""The server's side of the checking process: a queue of files, and a clock on each check."""

import asyncio
import json
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import psutil

TIME_LIMIT = 30.0  # seconds

_PAUSE = 0.15  # seconds without typing before a check starts
_PATIENCE = 1.0  # seconds that a check may keep a newer one waiting; a restart costs about as much
_POLL = 0.1
_MEMORY_BYTES = 2_000_000_000
_ANSWER_BYTES = 2**28
_START = "import sys; sys.path[:] = sys.argv[1:]; from bltl.editor.analysis import main; main()"


class _Stopped(Exception):
    """With the reason for the user, or none if the check gave way to a newer one."""


class Checker:
    def __init__(
        self, buffers: Mapping[str, str], report: Callable[[str, dict[str, Any]], None]
    ) -> None:
        self.buffers, self.report = buffers, report
        self.time_limit = TIME_LIMIT
        self.waiting: list[str] = []  # the last is the most urgent
        self.running: str | None = None
        self.process: asyncio.subprocess.Process | None = None
        self.task: asyncio.Task[None] | None = None
        self.last_request = 0.0

    def request(self, path: str) -> None:
        self.waiting = [each for each in self.waiting if each != path] + [path]
        self.last_request = time.monotonic()
        if not self.task or self.task.done():
            self.task = asyncio.ensure_future(self._work())

    async def settled(self, path: str, seconds: float) -> bool:
        """Wait a little for the check of a file's present text."""
        end = time.monotonic() + seconds
        while (busy := path in (self.running, *self.waiting)) and time.monotonic() < end:
            await asyncio.sleep(_POLL / 4)
        return not busy

    async def _work(self) -> None:
        try:
            while self.waiting:
                if (pause := self.last_request + _PAUSE - time.monotonic()) > 0:
                    await asyncio.sleep(pause)
                    continue
                self.running = path = self.waiting.pop()
                if path in self.buffers:
                    await self._handle(path)
                self.running = None
        except asyncio.CancelledError:
            await self._kill()
            raise

    async def _handle(self, path: str) -> None:
        try:
            answer = await self._watched()
        except _Stopped as stopped:
            await self._kill()
            if not stopped.args:
                self.waiting[:0] = [path] * (path not in self.waiting)
                return
            hint = "run `bltlc check` on it"
            found = {
                "severity": "note",
                "message": f"this file is not checked: {stopped}",
                "hint": hint,
            }
            answer = {"diagnostics": [found], "meanings": None}
        if path in self.buffers and path not in self.waiting:
            self.report(path, answer)

    async def _watched(self) -> dict[str, Any]:
        started = time.monotonic()
        exchange = asyncio.ensure_future(self._exchange())
        try:
            while not (await asyncio.wait([exchange], timeout=_POLL))[0]:
                spent = time.monotonic() - started
                if self.last_request > started and spent > _PATIENCE:
                    raise _Stopped
                if spent > self.time_limit:
                    raise _Stopped(f"it takes over {self.time_limit:g} s")
                if self._memory() > _MEMORY_BYTES:
                    raise _Stopped(f"it takes over {_MEMORY_BYTES // 10**9} GB")
            return exchange.result()
        except (OSError, ValueError, EOFError):
            raise _Stopped("the check ended without an answer") from None
        finally:
            exchange.cancel()

    async def _exchange(self) -> dict[str, Any]:
        request = json.dumps({"path": self.running, "buffers": dict(self.buffers)})
        if not self.process or self.process.returncode is not None:
            pipe, paths = asyncio.subprocess.PIPE, map(str, sys.path)
            self.process = await asyncio.create_subprocess_exec(
                sys.executable, "-c", _START, *paths, stdin=pipe, stdout=pipe, limit=_ANSWER_BYTES
            )
        process = self.process
        assert process.stdin and process.stdout
        process.stdin.write(request.encode() + b"\n")
        await process.stdin.drain()
        while line := await process.stdout.readline():
            if line.startswith(b'{"diagnostics"'):
                return dict(json.loads(line))
        raise EOFError

    def _memory(self) -> int:
        with suppress(psutil.Error):
            return int(psutil.Process(self.process.pid).memory_info().rss) if self.process else 0
        return 0

    async def _kill(self) -> None:
        if process := self.process:
            self.process = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    async def close(self) -> None:
        self.waiting.clear()
        if self.task:
            self.task.cancel()
            await asyncio.wait([self.task])
        await self._kill()
