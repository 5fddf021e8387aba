"""Runs searches side by side on one pool of workers, and keeps them to their time limits."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count

from bltl import limits
from bltl.obligations.problem import Problem
from bltl.search.attempts import Proposal
from bltl.search.options import Options
from bltl.search.prover import Job
from bltl.search.search import Finding, Search
from bltl.workers.pool import Failure, Pool

Watcher = Callable[[Sequence[Search]], None]


@dataclass(frozen=True)
class _Running:
    search: Search
    job: Job
    overdue: float


class Driver:
    def __init__(
        self, problems: Sequence[Problem], options: Options, pool: Pool, watch: Watcher | None
    ) -> None:
        self.options, self.pool, self.watch = options, pool, watch
        self.waiting = list(enumerate(problems))
        self.active: dict[Search, int] = {}
        self.running: dict[int, _Running] = {}
        self.findings: dict[int, Finding] = {}
        self.tickets = count()
        self.interrupted = False

    def run(self) -> dict[int, Finding]:
        """By the problem's position. After Ctrl-C, those that had not begun are missing."""
        try:
            while self.waiting or self.active:
                self._fill()
                if self.watch:
                    self.watch(list(self.active))
                for ticket, result in self.pool.wait(0.1) if self.running else ():
                    self._collect(ticket, result)
                self._expire()
        except KeyboardInterrupt:
            self.interrupted = True
            self.pool.close()
            for search in list(self.active):
                self._finish(search, "interrupted")
        return self.findings

    def _fill(self) -> None:
        while len(self.running) < self.pool.slots:
            for search in sorted(self.active, key=lambda search: len(search.owners)):
                if time.monotonic() < search.deadline and (job := search.next_job()):
                    self._submit(search, job)
                    if job.attempt.light:
                        return  # its result may make further work needless
                    break
                if not search.owners:
                    late = time.monotonic() > search.deadline
                    self._finish(search, search.settled() or ("time" if late else "exhausted"))
            else:
                if not self.waiting:
                    return
                position, problem = self.waiting.pop(0)
                self.active[Search(problem, self.options)] = position

    def _submit(self, search: Search, job: Job) -> None:
        left = search.deadline - time.monotonic()
        # Rounding and the exact check come after the solver's share.
        seconds = left * (0.5 if job.move is None else 0.9)
        attempt = replace(job.attempt, seconds=seconds, memory=self._memory(search))
        ticket = next(self.tickets)
        self.running[ticket] = _Running(search, job, search.deadline + 0.5)
        self.pool.submit(ticket, attempt, attempt.light)

    def _memory(self, search: Search) -> float:
        import psutil

        share = 1 if search.options.fixed else self.pool.slots
        return min(limits.SDP_BYTES * 0.8, 0.8 * psutil.virtual_memory().available) / min(share, 2)

    def _collect(self, ticket: int, result: object) -> None:
        entry = self.running.pop(ticket)
        if not isinstance(result, Proposal):
            cause = result.reason if isinstance(result, Failure) else "it returned nonsense"
            result = Proposal(reason=f"an attempt failed: {cause}", seconds=0.2)
        entry.search.owners.pop(entry.job).accept(entry.job, result)

    def _expire(self) -> None:
        now = time.monotonic()
        for ticket, entry in list(self.running.items()):
            if now > entry.overdue:
                self.pool.cancel(ticket)
                self._collect(ticket, Proposal(reason="the solver ran out of time", final=True))
        for search in list(self.active):
            if ending := search.settled() or ("time" if now > search.deadline + 2 else ""):
                self._finish(search, ending)

    def _finish(self, search: Search, ending: str) -> None:
        for ticket, entry in list(self.running.items()):
            if entry.search is search:
                self.pool.cancel(ticket)
                del self.running[ticket]
        self.findings[self.active[search]] = search.finish(ending)
        del self.active[search]
