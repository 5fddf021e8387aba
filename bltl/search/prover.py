"""The search for one bound: which attempt to make next, and what to keep of each proposal."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass

from bltl.algebra.numbers import ONE
from bltl.limits import CERTIFICATE_BYTES, OutOfTime, TooLarge, deadline
from bltl.methods import table
from bltl.methods.interface import (
    FIRST,
    NO_TIME,
    Attempt,
    Goal,
    Halving,
    Obstacle,
    Outcome,
    Proposal,
    gain_between,
)
from bltl.methods.options import Options
from bltl.proof.certificate import DecompositionProof, Piece
from bltl.proof.checker import Checker
from bltl.proof.kind import Proof, Refusal
from bltl.search.pieces import Node

_OPTIMISM = 2.0  # an attempt may look this many times too slow, as costs are only modelled
_STORED_SHARE = 0.4  # of the largest certificate that can be read; the other side needs room too
_BYTES_PER_NUMBER = 16
_MINOR_SHARE = 1e-3  # of the risk of a drawn start; a piece that adds less is left alone
_NOWHERE = 0.5  # a method that has not got the risk below this has got nowhere
_LEAST_SECONDS = 1e-3


@dataclass(frozen=True)
class Offer:
    """An attempt, with the piece and the method that it belongs to."""

    node: Node
    name: str
    attempt: Attempt

    @property
    def seconds(self) -> float:
        return max(self.attempt.seconds + self.attempt.check_seconds, _LEAST_SECONDS)


class Prover:
    def __init__(self, checker: Checker, options: Options) -> None:
        self.checker, self.options, self.problem = checker, options, checker.problem
        self.aim, self.least_gain = 0.0, 0.01
        self.methods = {
            method.name: method
            for method in table.methods(options.method)
            if not options.scripted or method.scribe()
        }
        self.unopened = list(self.methods)
        self.obstacles: dict[str, Obstacle] = {}
        self.root = Node({}, {})
        self.running: list[Offer] = []
        self.spent = dict.fromkeys(self.methods, 0.0)  # modelled seconds
        self.wanted: float | None = None  # the cost of the cheapest attempt that time ruled out
        self.full = False  # the certificate has reached its size limit

    def _try_without_proof(self) -> None:
        """A formula that no run can violate has no obligation, and needs no method."""
        empty = DecompositionProof({})
        try:
            if not self.problem.features and self.checker.claim({}, empty) == 0:
                self._keep(self.root, "", empty)
        except (Refusal, TooLarge):
            pass

    @property
    def risk(self) -> float:
        return self.root.overall(self.problem.averaged)

    def piece(self) -> Piece:
        return self.root.piece(self.problem.averaged)

    def worst(self) -> Node:
        return max(self.root.leaves(), key=lambda leaf: leaf.known * leaf.share)

    def _goal(self, node: Node, left: float) -> Goal:
        return Goal(left, self.aim, node.known, node.proofs, self.least_gain)

    # Choosing

    def _open(self, quick: bool) -> None:
        """A method is asked whether it applies only when its turn has come."""
        for name in [name for name in self.unopened if self.methods[name].quick == quick]:
            self.unopened.remove(name)
            try:
                obstacle = self.methods[name].obstacle(self.problem, self.options)
                if not obstacle:
                    self.root.planners[name] = self.methods[name].planner(
                        self.problem, self.options
                    )
            except TooLarge as reason:
                obstacle = Obstacle(str(reason))
            if obstacle:
                self.obstacles[name] = obstacle
            if len(self.obstacles) == len(self.methods):
                self._try_without_proof()

    def opening(self, left: float) -> bool:
        """Whether quick methods have first attempts to make or finish. They may be all it takes."""
        self._open(quick=True)
        return any(map(self._opens, self.running)) or bool(self._opener(left))

    def _opens(self, offer: Offer) -> bool:
        return self.methods[offer.name].quick and offer.attempt.gain >= FIRST

    def _opener(self, left: float) -> Offer | None:
        offers = (
            Offer(self.root, name, attempt)
            for name, planner in self.root.planners.items()
            if self.methods[name].quick
            for attempt in planner.attempts(self._goal(self.root, left))
        )
        return next(filter(self._opens, offers), None)

    def next_offer(self, left: float) -> Offer | None:
        """The attempt to make now, given the seconds left. It counts as running from here on."""
        if self.opening(left):
            offer = self._opener(left)
        else:
            self._open(quick=False)
            offer = self._for_worst_piece(left) or self._fallback(left)
        if offer:
            offer.node.planners[offer.name].start(offer.attempt)
            offer.node.running += 1
            self.running.append(offer)
            self.spent[offer.name] += offer.seconds
        return offer

    def _need(self, leaf: Node) -> float:
        """How much of the whole risk could be won on this piece."""
        floors = (planner.floor for planner in leaf.planners.values())
        floor = max(floors, default=0.0) if self.problem.averaged else 0.0
        return (leaf.known - floor) * leaf.share

    def _for_worst_piece(self, left: float) -> Offer | None:
        """A piece that is being worked on gets only spare workers."""
        self.full = self.root.weight() > _STORED_SHARE * CERTIFICATE_BYTES
        if self.full:
            return None
        averaged = self.problem.averaged
        enough = _MINOR_SHARE * self.risk if averaged else self.aim
        leaves = sorted(self.root.leaves(), key=lambda leaf: (leaf.running > 0, -self._need(leaf)))
        for leaf in leaves:
            if self._need(leaf) <= enough:
                continue
            offers = self._offers(leaf, left, fallback=False)
            best = max(offers, key=lambda offer: self._worth(leaf, offer), default=None)
            wish = self._halving(leaf, left)
            if wish and (not best or (0, wish.gain / wish.seconds) > self._worth(leaf, best)):
                leaf.split(self.problem, wish)
                return self._for_worst_piece(left)
            if best:
                return best
            if not averaged and not leaf.running:
                enough = self._need(leaf)  # no better piece can raise the bound above this one's
        return None

    def _fallback(self, left: float) -> Offer | None:
        if self.root.children or any(not self._falls_back(each.name) for each in self.running):
            return None
        for name, risk in self.root.risks.items():
            if risk < _NOWHERE and not self._falls_back(name) and not self._is_quick(name):
                return None
        return next(self._offers(self.root, left, fallback=True), None)

    def _is_quick(self, name: str) -> bool:
        return name in self.methods and self.methods[name].quick

    def _falls_back(self, name: str) -> bool:
        return (
            self.options.method == "auto" and name in self.methods and self.methods[name].fallback
        )

    def _offers(self, leaf: Node, left: float, fallback: bool) -> Iterator[Offer]:
        for node, name, planner in leaf.open_planners():
            if self._falls_back(name) != fallback:
                continue
            for attempt in planner.attempts(self._goal(node, left)):
                offer = Offer(node, name, attempt)
                if attempt.gain >= FIRST or self._affordable(attempt.gain, offer.seconds, left):
                    yield offer

    def _affordable(self, gain: float, seconds: float, left: float) -> bool:
        if gain <= self.least_gain:
            return False
        if seconds < _OPTIMISM * left:
            return True
        self.wanted = min(seconds, self.wanted or seconds)
        return False

    def _lag(self, leaf: Node, name: str) -> float:
        """How far the method is behind the best one on this piece, as a gain."""
        reached = leaf.reached(name)
        return 0.0 if reached is None else max(0.0, gain_between(reached, leaf.known))

    def _worth(self, leaf: Node, offer: Offer) -> tuple[int, float]:
        """First attempts in the table's order, then by the gain for the time."""
        if offer.attempt.gain >= FIRST:
            return len(table.NAMES) - table.NAMES.index(offer.name), offer.attempt.gain
        return 0, offer.attempt.gain / offer.seconds / (1 + self._lag(leaf, offer.name)) ** 2

    def _halving(self, leaf: Node, left: float) -> Halving | None:
        """The wish of the method that leads on this piece, among those that can use halves."""
        if leaf.whole or self.options.fixed:
            return None
        tried = {
            name: reached
            for name in leaf.planners
            if (reached := leaf.reached(name)) is not None and not self._is_quick(name)
        }
        for name, reached in tried.items():
            if reached == min(tried.values()):
                wish = leaf.planners[name].halving(self._goal(leaf, left))
                if wish and self._affordable(wish.gain, wish.seconds, left):
                    return wish
        return None

    # Keeping

    def accept(self, offer: Offer, proposal: Proposal, seconds: float, left: float) -> None:
        """Check the proposal, which took `seconds`, and tell its planner what came of it."""
        node, name, attempt = offer.node, offer.name, offer.attempt
        self.running.remove(offer)
        node.running -= 1
        planner, began = node.planners[name], time.monotonic()
        risk = proposal.estimate if proposal.proof else 1.0
        reason, refused = proposal.reason, False
        try:
            proof = planner.assemble(attempt, proposal, self._goal(node, left), self.checker)
            # An estimate speaks for the proposal alone, not for a proof that it is a part of.
            if proof and (proof is not proposal.proof or risk < node.known or self.options.fixed):
                risk = self._keep(node, name, proof)
        except Refusal as refusal:
            risk, reason, refused = 1.0, f"its proposal failed the check: {refusal}", True
        except OutOfTime:
            risk, reason = 1.0, NO_TIME
        except MemoryError:
            risk, reason = 1.0, "its check ran out of memory"
        node.risks[name] = min(risk, node.risks.get(name, 1.0))
        checking = time.monotonic() - began
        with deadline(None):
            planner.learn(attempt, Outcome(proposal, risk, reason, refused, seconds, checking))
        planner.reason = planner.reason or reason

    def _keep(self, node: Node, name: str, proof: Proof) -> float:
        """Nothing is kept, and no bound changes, except through this call of the checker."""
        risk = min(ONE, self.checker.claim(node.box, proof))
        if float(risk) <= node.risks.get(name, 1.0):
            node.proofs[name] = proof
        dropped: Proof | None = proof
        if risk <= node.risk:
            dropped, node.proof, node.risk = node.proof, proof, risk
            node.mean, node.stored = self.checker.is_mean(proof), _bytes_of(proof)
        if dropped and dropped is not node.proof:
            self.checker.forget(dropped)
        return float(risk)


def _bytes_of(value: object) -> int:
    """Roughly, the size of a part of a proof once it is stored."""
    if isinstance(value, bytes):
        return 4 * len(value) // 3
    if is_dataclass(value):
        return sum(_bytes_of(getattr(value, each.name)) for each in fields(value))
    if isinstance(value, dict):
        return sum(map(_bytes_of, value.values()))
    if isinstance(value, tuple):
        if value and isinstance(value[0], int):
            return _BYTES_PER_NUMBER * len(value)
        return sum(map(_bytes_of, value))
    return _BYTES_PER_NUMBER
