"""What the search needs of a set of workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

Task = Callable[[], object]
READY = b"\0bltl worker ready\n"  # what precedes this was printed while Python started
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that raised, or whose worker died."""

    reason: str


class PoolLost(Exception):
    """No task can run, so trying another is pointless."""

    def __init__(self, reason: str, hint: str) -> None:
        super().__init__(reason, hint)
        self.reason, self.hint = reason, hint


class Pool(Protocol):
    """`slots`, `submit` and `wait` may raise PoolLost."""

    @property
    def slots(self) -> int: ...

    def submit(self, ticket: int, task: Task, light: bool) -> None:
        """A light task may run at once in this process, to spare starting a worker."""

    def wait(self, seconds: float) -> list[tuple[int, object]]:
        """The tickets and results of tasks that have ended, as soon as there is one."""

    def cancel(self, ticket: int) -> None: ...

    def close(self) -> None: ...


def guarded(task: Task) -> object:
    try:
        return task()
    except KeyboardInterrupt:
        raise
    except BaseException as problem:  # a panic in a Rust solver is no Exception
        return Failure(f"{type(problem).__name__}: {problem}")
