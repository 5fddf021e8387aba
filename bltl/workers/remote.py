"""What runs on a Dask worker.

Dask cannot stop a thread, so each task runs in a child process, which is killed once nobody
waits for its result.
"""

import hashlib
import pickle
import threading
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from queue import Empty, SimpleQueue

from bltl.workers.process import Reply, Worker

_POLL_SECONDS = 0.1
_own = threading.local()


@cache
def edition() -> str:
    """The version and a digest of the code, since two checkouts may share a version."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    try:
        version = metadata.version("bltl")
    except metadata.PackageNotFoundError:
        version = "unversioned"
    return f"{version} (code {digest.hexdigest()[:8]})"


def same_code(one: str, other: str) -> bool:
    return one.partition(" ")[2] == other.partition(" ")[2]


def run(wanted: str, task: bytes) -> tuple[str, bytes]:
    """This side's edition and, if it is the one wanted, the pickled reply."""
    from distributed import get_worker

    if not same_code(edition(), wanted):
        return edition(), b""
    host = get_worker()
    state = host.state.tasks[host.get_current_task()]
    if not (hasattr(_own, "worker") and _own.worker.alive):
        _own.worker = Worker()
    replies: SimpleQueue[Reply] = SimpleQueue()
    _own.worker.run(task, replies.put)
    while True:
        with suppress(Empty):
            return edition(), pickle.dumps(replies.get(timeout=_POLL_SECONDS))
        if state.state == "cancelled" or host.status.name.startswith("clos"):
            _own.worker.stop()
