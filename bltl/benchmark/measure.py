"""One measurement in a process of its own, so that its peak memory is its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Timer
from typing import Any

from bltl.workers.pool import ONE_THREAD


@dataclass(frozen=True)
class Measured:
    output: Any  # the JSON that the process printed, or None if it did not finish
    seconds: float  # of processor time, in it and its workers
    megabytes: float  # of its largest process


def run(module: str, arguments: Sequence[object], most_seconds: float) -> Measured:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen(
            command, stdout=out, stderr=subprocess.DEVNULL, env=os.environ | ONE_THREAD
        )
        timer = Timer(most_seconds, process.kill)
        timer.start()
        try:
            _, process.returncode, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        out.seek(0)
        text = out.read().decode()
    seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    try:
        return Measured(
            json.loads(text[text.rindex("\n{") + 1 :] if "\n{" in text else text),
            seconds,
            megabytes,
        )
    except ValueError:
        return Measured(None, seconds, megabytes)
