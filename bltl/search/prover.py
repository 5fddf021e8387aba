"""The search for one bound: which attempt to make next, and what to keep of each proposal."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass

from bltl.algebra.numbers import ONE
from bltl.limits import CERTIFICATE_BYTES, OutOfTime, TooLarge, deadline
from bltl.methods import table
from bltl.methods.interface import (
    FIRST,
    NO_TIME,
    Goal,
    Halving,
    Obstacle,
    Outcome,
    Proposal,
)
from bltl.methods.options import Options
from bltl.proof.certificate import DecompositionProof, Piece
from bltl.proof.checker import Checker
from bltl.proof.kind import Proof, Refusal
from bltl.search.pieces import Node
from bltl.search.weighing import Offer, Standing

_OPTIMISM = 2.0  # an attempt may look this many times too slow, as costs are only modelled
_STORED_SHARE = 0.4  # of the largest certificate that can be read; the other side needs room too
_BYTES_PER_NUMBER = 16
_MINOR_SHARE = 1e-3  # of the risk of a drawn start; a piece that adds less is left alone
_NOWHERE = 0.5  # a method that has not got the risk below this has got nowhere
_LEAST_GAIN, _KEEN_GAIN = 0.01, 0.002  # worth an attempt; the second while a requirement is open
_TRIAL_SHARE = 0.2  # of the time limit, for which the favourite method is not judged
_PRICE = 0.1  # the gain that is worth the whole time limit, if no requirement is open


class Prover:
    def __init__(self, checker: Checker, options: Options) -> None:
        self.checker, self.options, self.problem = checker, options, checker.problem
        self.aim = 0.0  # the risk at which to stop
        self.tenacious = False  # a requirement hangs on this bound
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

    @property
    def least_gain(self) -> float:
        return _KEEN_GAIN if self.tenacious else _LEAST_GAIN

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
            except (TooLarge, Refusal, ArithmeticError, ValueError) as reason:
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

    def has_light_work(self, left: float) -> bool:
        """Whether a first attempt that costs next to nothing is still to be made or collected."""
        self._open(quick=False)
        offers = (*self.running, *self._offers(self.worst(), left, fallback=False))
        return any(each.attempt.light and each.attempt.gain >= FIRST for each in offers)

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
        busy = {offer.name for offer in self.running}
        for leaf in leaves:
            if self._need(leaf) <= enough:
                continue
            wishes = self._wishes(leaf, left)
            standing = Standing(leaf, self.spent, self.tenacious, self._favourite(wishes))
            offers = list(self._offers(leaf, left, fallback=False))
            best = standing.best(offers, wishes, busy)
            if isinstance(best, Halving):
                leaf.split(self.problem, best)
                return self._for_worst_piece(left)
            if best:
                return best
            if not averaged and not leaf.running:
                enough = self._need(leaf)  # no better piece can raise the bound above this one's
        return None

    def _favourite(self, wishes: Mapping[str, Halving]) -> str | None:
        """The first listed method that applies, while it is on trial, has a cut, or leads.

        Its cheap attempts may say little of its best, and each new piece starts with those.
        """
        names = (name for name in self.methods if name in self.root.planners)
        name = next((name for name in names if not self._is_quick(name)), None)
        if not name or name in wishes or self.spent[name] < _TRIAL_SHARE * self.options.time_limit:
            return name
        led = (leaf for leaf in self.root.leaves() if leaf.risks.get(name) == leaf.known)
        return name if any(leaf.known < _NOWHERE for leaf in led) else None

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
            return self.tenacious or gain > _PRICE * seconds / self.options.time_limit
        self.wanted = min(seconds, self.wanted or seconds)
        return False

    def _wishes(self, leaf: Node, left: float) -> dict[str, Halving]:
        if leaf.whole or self.options.fixed:
            return {}
        goal = self._goal(leaf, left)
        wishes = {name: planner.halving(goal) for name, planner in leaf.planners.items()}
        return {
            name: wish
            for name, wish in wishes.items()
            if wish and self._affordable(wish.gain, wish.seconds, left)
        }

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
        node.risks[name] = min(risk, node.risks.get(name, 1.0))
        checking = time.monotonic() - began
        if attempt.check_seconds:  # a dear check is hard to foresee, so its real time is charged
            self.spent[name] += min(seconds, attempt.seconds) + checking - offer.seconds
        with deadline(None):
            planner.learn(attempt, Outcome(proposal, risk, reason, refused, seconds, checking))
        planner.reason = planner.reason or reason

    def _keep(self, node: Node, name: str, proof: Proof) -> float:
        """Nothing is kept, and no bound changes, except through this call of the checker."""
        risk = min(ONE, self.checker.claim(node.box, proof))
        if float(risk) <= node.risks.get(name, 1.0):
            node.proofs[name] = proof
        dropped: Proof | None = proof
        # A decomposition that proves nothing is kept for what it says of each obligation.
        if risk <= node.risk and (risk < 1 or isinstance(proof, DecompositionProof)):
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
