"""The DFA as a picture."""

import textwrap

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from bltl.automata.dfa import DFA
from bltl.emit.listings import transitions
from bltl.report.style import INK
from bltl.simulation.runs import Array
from bltl.syntax.source import shorten

_MOST_STATES, _MOST_COLUMNS = 14, 6  # beyond which the labels cannot be read
_RADIUS, _ACROSS, _DOWN = 0.24, 2.3, 1.7
_LABEL = np.array([1.3, 0.4])  # the width and height of a long one


def _positions(graph: nx.DiGraph) -> dict[int, Array]:
    """Columns by the longest way from the initial state; a cycle is spread out by distance."""
    order = {state: index for index, state in enumerate(nx.bfs_tree(graph, 0))}
    component = nx.condensation(graph).graph["mapping"]
    forward = nx.DiGraph(
        (a, b) for a, b in graph.edges if component[a] != component[b] or order[a] < order[b]
    )
    forward.add_nodes_from(graph)
    places = {}
    for column, states in enumerate(nx.topological_generations(forward)):
        for row, state in enumerate(sorted(states)):
            places[state] = np.array([_ACROSS * column, _DOWN * ((len(states) - 1) / 2 - row)])
    return places


def _toward(centre: Array, target: Array) -> Array:
    return np.asarray(centre + _RADIUS * (target - centre) / np.linalg.norm(target - centre))


def _arrow(axes: Axes, points: list[Array]) -> None:
    code = {2: Path.LINETO, 3: Path.CURVE3, 4: Path.CURVE4}[len(points)]
    path = Path(points, [Path.MOVETO] + [code] * (len(points) - 1))
    axes.add_patch(
        FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, color=INK, linewidth=0.8)
    )
    axes.update_datalim([points[0], (points[0] + points[-1]) / 4 + points[len(points) // 2] / 2])


def _bend(a: Array, b: Array, others: list[Array], mutual: bool) -> Array:
    """The control point of the flattest curve from a to b that passes clear of other states."""
    normal = np.array([a[1] - b[1], b[0] - a[0]]) / np.linalg.norm(b - a)
    t = np.linspace(0, 1, 30)[:, None]
    for lift in (0.6, 1.2, 2.0, 3.0) if mutual else (0, -1.2, 1.2, -2.0, 2.0, -3.0, 3.0, -4.0):
        control = (a + b) / 2 + lift * normal
        curve = (1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b
        if all(np.linalg.norm(curve - other, axis=1).min() > 2.1 * _RADIUS for other in others):
            break
    return np.asarray(control)


def _free_spot(a: Array, control: Array, b: Array, taken: list[Array]) -> Array:
    """The point of the curve nearest its middle at which a label is clear of earlier ones."""
    shares = (0.5, 0.4, 0.6, 0.3, 0.7)
    spots = [(1 - t) ** 2 * a + 2 * t * (1 - t) * control + t**2 * b for t in shares]

    def room(spot: Array) -> float:
        return float(min([1.0, *(np.max(np.abs(spot - other) / _LABEL) for other in taken)]))

    return np.asarray(max(spots, key=room))


def draw(dfa: DFA) -> Figure | None:
    """None if it is too large."""
    if len(dfa.moves) > _MOST_STATES:
        return None
    edges = {(a, b): guard for a, b, guard in transitions(dfa)}
    places = _positions(nx.DiGraph(list(edges)))
    if len({x for x, _ in places.values()}) > _MOST_COLUMNS:
        return None
    extent = np.ptp(list(places.values()), axis=0) + np.array([1.8, 2.0])
    figure = Figure(figsize=tuple(0.95 * extent))
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    loops = {a: np.array([0.0, 1.0 if places[a][1] >= 0 else -1.0]) for a, b in edges if a == b}
    taken: list[Array] = []
    for (a, b), guard in edges.items():
        here, there = places[a], places[b]
        if a == b:
            left, right = (here + 0.85 * loops[a] + [side, 0] for side in (-0.45, 0.45))
            _arrow(axes, [_toward(here, left), left, right, _toward(here, right)])
            spot, align = here + 0.78 * loops[a], "bottom" if loops[a][1] > 0 else "top"
        else:
            others = [places[q] for q in places if q not in (a, b)]
            others += [places[q] + 0.7 * up for q, up in loops.items() if q not in (a, b)]
            control = _bend(here, there, others, (b, a) in edges)
            _arrow(axes, [_toward(here, control), control, _toward(there, control)])
            spot, align = _free_spot(here, control, there, taken), "center"
        taken.append(spot)
        label = textwrap.fill(
            shorten(guard, 70).replace("!", "¬").replace("&", "∧").replace("|", "∨"), 20
        )
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.2}
        axes.text(spot[0], spot[1], label, ha="center", va=align, fontsize=8, bbox=backing)
    for state, (x, y) in places.items():
        dead = state not in dfa.accepting and set(dfa.moves[state]) == {state}
        fill = "#fbe3d3" if dead else "#dff3ec" if state in dfa.accepting else "white"
        for radius in (_RADIUS, 0.82 * _RADIUS)[: 1 + (state in dfa.accepting)]:
            axes.add_patch(Circle((x, y), radius, facecolor=fill, edgecolor=INK, linewidth=0.8))
        axes.text(x, y, f"q{state}", ha="center", va="center")
    _arrow(axes, [places[0] - [0.7, 0], places[0] - [_RADIUS, 0]])
    axes.autoscale_view()
    return figure
