"""Runs searches side by side on one pool of workers, and keeps them to their time limits."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from bltl import limits
from bltl.methods.interface import NO_TIME, Proposal
from bltl.methods.options import Options
from bltl.methods.running import run_task
from bltl.obligations.problem import Problem
from bltl.search.search import Finding, Search
from bltl.search.weighing import Offer
from bltl.workers.pool import Failure, Pool, PoolLost
from bltl.workers.resources import free_memory

Watcher = Callable[[Sequence[Search]], None]

_POLL_SECONDS = 0.1
_OVERDUE_SECONDS = 0.5  # past the limit, after which a worker is stopped
_TASK_SHARE = 0.9  # of its time; the rest is for a check whose cost the attempt does not state
_MEMORY_SHARE = 0.8  # of what is free; the main process needs some too


@dataclass(frozen=True)
class _Running:
    search: Search
    offer: Offer
    began: float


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
        self.watched = 0.0
        self.interrupted = False
        self.lost: PoolLost | None = None

    def run(self) -> dict[int, Finding]:
        """By the problem's position. After Ctrl-C, those that had not begun are missing."""
        try:
            while self.waiting or self.active:
                self._fill()
                self._show()
                for ticket, result in self.pool.wait(_POLL_SECONDS) if self.running else ():
                    self._collect(ticket, result)
                self._expire()
        except KeyboardInterrupt:
            self.interrupted = True
            self._abandon("interrupted")
        except PoolLost as lost:
            self.lost = lost
            for search in self.active:
                search.trouble = "; ".join(filter(None, (lost.reason, lost.hint)))
            self._abandon("lost")
        return self.findings

    def _abandon(self, ending: str) -> None:
        self.pool.close()
        self.running.clear()
        for search in list(self.active):
            self._finish(search, ending)

    def _show(self) -> None:
        if self.watch and time.monotonic() > self.watched + _POLL_SECONDS:
            self.watched = time.monotonic()
            self.watch(list(self.active))

    def _fill(self) -> None:
        while len(self.running) < self.pool.slots:
            for search in sorted(self.active, key=lambda search: search.running):
                if search.left > 0 and (offer := search.next_offer()):
                    self._submit(search, offer)
                    if offer.attempt.light:
                        return  # its result may make further work needless
                    break
                if not search.running:
                    self._finish(search)
            else:
                if not self.waiting:
                    return
                position, problem = self.waiting.pop(0)
                self.active[Search(problem, self.options)] = position

    def _submit(self, search: Search, offer: Offer) -> None:
        attempt = offer.attempt
        allowed = attempt.share * search.left
        # However slow the check is said to be, the task keeps its part of the whole cost.
        seconds = max(allowed - attempt.check_seconds, allowed * attempt.seconds / offer.seconds)
        sharers = 1 if self.options.fixed else min(self.pool.slots, 2)
        memory = _MEMORY_SHARE * min(limits.SDP_BYTES, free_memory()) / sharers
        ticket = next(self.tickets)
        self.running[ticket] = _Running(search, offer, time.monotonic())
        task = partial(run_task, attempt.task, _TASK_SHARE * seconds, memory)
        self.pool.submit(ticket, task, attempt.light)

    def _collect(self, ticket: int, result: object) -> None:
        entry = self.running.pop(ticket)
        if not isinstance(result, Proposal):
            cause = result.reason if isinstance(result, Failure) else "it returned nonsense"
            result = Proposal(reason=f"an attempt failed: {cause}")
            entry.search.trouble = result.reason
        began = time.monotonic()
        entry.search.accept(entry.offer, result, began - entry.began, self._show)
        for other in self.active:
            if other is not entry.search:  # one spec's check is not charged to another
                other.began += time.monotonic() - began

    def _expire(self) -> None:
        for ticket, entry in list(self.running.items()):
            if entry.search.left < -_OVERDUE_SECONDS:
                self.pool.cancel(ticket)
                self._collect(ticket, Proposal(reason=NO_TIME, final=True))
        for search in list(self.active):
            if search.settled():
                self._finish(search)

    def _finish(self, search: Search, ending: str = "") -> None:
        for ticket, entry in list(self.running.items()):
            if entry.search is search:
                self.pool.cancel(ticket)
                del self.running[ticket]
        self.findings[self.active[search]] = search.finish(ending)
        del self.active[search]
