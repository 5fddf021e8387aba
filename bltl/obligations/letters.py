"""The letters that can occur, and the states that spell a group of them.

Guarantee: every state has one of the listed letters, and `region_of` is exactly the set of states
whose letter is in the group.
"""

from collections.abc import Iterable, Sequence

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.sets import Set
from bltl.automata.dfa import DFA, too_many_letters
from bltl.automata.progression import Letter
from bltl.geometry.cover import proved_empty
from bltl.model.formula import Labels
from bltl.obligations.witness import plainly_inhabited


def taking(partition: Labels, chosen: Iterable[int]) -> Set:
    """The states whose label is among the chosen. Only unchosen earlier labels need excluding."""
    chosen = set(chosen)
    regions = (*partition.sets, sets.EVERYTHING)
    options: list[Set] = []
    excluded: list[Set] = []
    for index, region in enumerate(regions):
        if index in chosen:
            options.append(sets.intersection(region, *excluded))
        else:
            excluded.append(sets.complement(region))
    return sets.union(*options)


def possible_letters(partitions: Sequence[Labels], domain: Set | None) -> list[Letter | None]:
    found: list[tuple[Letter, Set]] = [((), domain or sets.EVERYTHING)]
    for partition in partitions:
        longer = []
        for letter, region in found:
            for index in range(len(partition.sets) + 1):
                narrower = sets.intersection(region, taking(partition, [index]))
                limits.check_time()
                if plainly_inhabited(narrower) or not proved_empty(narrower):
                    longer.append(((*letter, index), narrower))
            if len(longer) > limits.LETTERS:
                raise too_many_letters()
        found = longer
    letters: list[Letter | None] = [letter for letter, _ in found]
    if domain is None or proved_empty(sets.complement(domain)):
        return letters
    return [*letters, None]


Term = tuple[tuple[int, frozenset[int]], ...]  # for some partitions, the labels allowed


def terms_of(dfa: DFA, group: Sequence[Letter | None]) -> list[Term]:
    """A short sum of products for the group. Letters that cannot occur may fall on either side."""
    chosen = set(group)
    others = [letter for letter in dfa.letters if letter is not None and letter not in chosen]
    terms: list[list[set[int]]] = []
    for letter in group:
        if letter is None or any(all(map(set.__contains__, term, letter)) for term in terms):
            continue
        limits.check_time()
        term = [{label} for label in letter]
        for place, partition in enumerate(dfa.partitions):
            everything = set(range(len(partition.sets) + 1))
            term[place] = everything
            barred = {other[place] for other in others if all(map(set.__contains__, term, other))}
            term[place] = everything - barred
        terms.append(term)
    return [
        tuple(
            (place, frozenset(allowed))
            for place, allowed in enumerate(term)
            if len(allowed) <= len(dfa.partitions[place].sets)
        )
        for term in terms
    ]


def region_of(dfa: DFA, group: Sequence[Letter | None], domain: Set | None) -> Set:
    inside = sets.union(
        *(
            sets.intersection(*(taking(dfa.partitions[place], allowed) for place, allowed in term))
            for term in terms_of(dfa, group)
        )
    )
    if domain is None:
        return inside
    if None in group:
        return sets.union(inside, sets.complement(domain))
    return sets.intersection(inside, domain)


def describe(dfa: DFA, group: Sequence[Letter | None]) -> str:
    """The group in the user's names."""

    def factor(place: int, allowed: frozenset[int], alone: bool) -> str:
        names = dfa.partitions[place].names
        occurring = {letter[place] for letter in dfa.letters if letter is not None}
        taken, barred = sorted(allowed & occurring), sorted(occurring - allowed)
        rest = dfa.partitions[place].sets[-1] == sets.EVERYTHING and barred == [len(names) - 1]
        shorter = rest or len(taken) <= len(barred)
        if len(names) in barred or (len(names) not in taken and shorter):
            listed = " | ".join(names[index] for index in taken)
            return listed if len(taken) == 1 or alone else f"({listed})"
        return " & ".join(f"!{names[index]}" for index in barred)

    terms = terms_of(dfa, group)
    products = [" & ".join(factor(*each, len(term) == 1) for each in term) for term in terms]
    if products == [""]:
        return "in the domain" if None in dfa.letters and None not in group else "true"
    return " | ".join(products + ["outside the domain"] * (None in group)) or "false"
