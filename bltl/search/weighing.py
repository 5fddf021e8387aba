"""Which of the methods' offers for one piece is worth most. Nothing here has side effects."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bltl.methods.interface import FIRST, Attempt, Halving, gain_between
from bltl.search.pieces import Node

_LEAST_SECONDS = 1e-3
_FREE_SECONDS = 0.5  # that any method may spend, however far it lags
_FOLLOWER_SHARE = 0.5  # of the leader's time, for a method that is level with it but listed later
_CATCHING_UP = 6  # attempts; a method that would need more to draw level is given up
_BLIND = 0.99  # a risk above this says nothing of how far a method could get


@dataclass(frozen=True)
class Offer:
    """An attempt, with the piece and the method that it belongs to."""

    node: Node
    name: str
    attempt: Attempt

    @property
    def seconds(self) -> float:
        return max(self.attempt.seconds + self.attempt.check_seconds, _LEAST_SECONDS)


@dataclass(frozen=True)
class Standing:
    """How the methods have fared. `spent` holds their modelled seconds, in the table's order."""

    leaf: Node
    spent: Mapping[str, float]
    tenacious: bool  # a requirement is open, so even a long shot is worth idle time
    favourite: str | None  # it counts as level with the best, until it has had a fair trial

    def best(
        self, offers: Sequence[Offer], wishes: Mapping[str, Halving], busy: Collection[str]
    ) -> Offer | Halving | None:
        """`busy` names the methods with attempts running. Only the leader may split the piece."""
        offers = [each for each in offers if self._has_hope(each.name, each.attempt.gain)]
        wishes = {name: wish for name, wish in wishes.items() if self._has_hope(name, wish.gain)}
        leader = self._leader({*busy, *wishes, *(each.name for each in offers)})
        allowed = (each for each in offers if not leader or self._within_share(each, leader))
        best = max(allowed, key=self._worth, default=None)
        wish = wishes.get(leader or "")
        if leader and wish:
            rate = self._rate(leader, wish.gain, wish.seconds)
            if not best or (False, rate, 0) > self._worth(best):
                return wish
        return best

    def _leader(self, active: Collection[str]) -> str | None:
        """Of the methods that have something left to try, the one that has got furthest."""
        reached = {name: self.leaf.reached(name) for name in self.spent if name in active}
        tried = {name: risk for name, risk in reached.items() if risk is not None}
        if self.favourite in tried:
            return self.favourite
        return min(tried, key=tried.__getitem__, default=None)

    def _lag(self, name: str) -> float:
        """How far the method is behind the best bound on this piece, as a gain."""
        reached = self.leaf.reached(name)
        if reached is None or name == self.favourite:
            return 0.0
        return max(0.0, gain_between(reached, self.leaf.known))

    def _has_hope(self, name: str, gain: float) -> bool:
        blind = (self.leaf.reached(name) or 0.0) > _BLIND
        return self.tenacious or blind or self._lag(name) < _CATCHING_UP * gain

    def _place(self, name: str) -> int:
        return list(self.spent).index(name)

    def _within_share(self, offer: Offer, leader: str) -> bool:
        """A spare worker is not free: it takes a core from the leader's check."""
        if offer.name == leader:
            return True
        if self.leaf.reached(offer.name) is None:
            return offer.attempt.gain >= FIRST
        share = 1.0
        if self._place(offer.name) > self._place(leader):
            share = _FOLLOWER_SHARE / (1 + self._lag(offer.name))
        return self.spent[offer.name] + offer.seconds <= _FREE_SECONDS + share * self.spent[leader]

    def _rate(self, name: str, gain: float, seconds: float) -> float:
        return gain / max(seconds, _LEAST_SECONDS) / (1 + self._lag(name)) ** 2

    def _worth(self, offer: Offer) -> tuple[bool, float, int]:
        """First attempts go first, the least lagging in the table's order; then gain for time."""
        if offer.attempt.gain >= FIRST:
            return True, -self._lag(offer.name), -self._place(offer.name)
        return False, self._rate(offer.name, offer.attempt.gain, offer.seconds), 0
