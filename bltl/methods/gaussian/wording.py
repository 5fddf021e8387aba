"""A route in the user's words."""

from collections.abc import Iterator

from bltl.obligations.letters import describe
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.format import Route
from bltl.syntax.source import shorten

_MOST_LEGS = 6  # in a sentence


def leg_texts(problem: Problem, route: Route) -> Iterator[str]:
    """Of the legs that rule out a letter."""
    dfa, first = problem.dfa, 0
    for leg in route.legs:
        last = first + leg.steps - 1
        if len(set(leg.letters)) < len(dfa.letters):
            letters = shorten(describe(dfa, [dfa.letters[letter] for letter in leg.letters]), 80)
            steps = f"step {first}" if first == last else f"steps {first} to {last}"
            yield f"`{letters}` at {steps}"
        first = last + 1


def route_text(problem: Problem, route: Route) -> str:
    """Nothing, if the route asks the same of every step: then it only restates the formula."""
    # A leg of the first step alone mostly says what the starts are.
    legs = [text for text in leg_texts(problem, route) if not text.endswith(" at step 0")]
    if len(route.legs) == 1 or not legs:
        return ""
    listed = ", ".join(legs[:_MOST_LEGS]) + (", and so on" if legs[_MOST_LEGS:] else "")
    return f"The bound counts only the runs that have {listed}."
