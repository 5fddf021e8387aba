"""The simulator beside the same models written directly in numpy."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bltl import api
from bltl.simulation.runs import Array, Simulator
from bltl.simulation.starts import sample_starts

# (states, generator) -> the next states; states -> which runs are safe
Plain = tuple[Callable[[Array, np.random.Generator], Array], Callable[[Array], Any]]

_STEPS, _REPEATS = 50, 3
_NUMBERS = 100_000  # states times runs


def _pendulum() -> tuple[str, Plain]:
    text = """state a, v  noise w ~ normal(std = 0.12)  a' = a + 0.05*v
        v' = v + 0.05*(9.81*sin(a) + max(-4, min(4, -20*a - 5*v))) + w }
        spec s { initial [a, v] == 0  formula G (abs(a) <= 0.8)"""

    def step(x: Array, rng: np.random.Generator) -> Array:
        a, v = x
        torque = 9.81 * np.sin(a) + np.clip(-20 * a - 5 * v, -4, 4)
        return np.array([a + 0.05 * v, v + 0.05 * torque + rng.normal(0, 0.12, len(a))])

    return text, (step, lambda x: np.abs(x[0]) <= 0.8)


def _inventory() -> tuple[str, Plain]:
    text = """state x  noise d ~ lognormal(mu = 1, sigma = 0.3)
        x' = x - d + (if x < 15 then 8 else 0) }
        spec s { initial x == 20  formula G (x >= 0)"""

    def step(x: Array, rng: np.random.Generator) -> Array:
        return x - rng.lognormal(1, 0.3, x.shape) + np.where(x < 15, 8.0, 0.0)

    return text, (step, lambda x: x[0] >= 0)


def _oscillators(n: int) -> tuple[str, Plain]:
    def update(i: str, left: str, right: str) -> str:
        pulls = f"0.05*sin(a[{left}] - a[{i}]) + 0.05*sin(a[{right}] - a[{i}])"
        return f"a[{i}]' = a[{i}] - 0.3*sin(a[{i}]) + {pulls} + w[{i}]"

    text = f"""state a[{n}]  noise w[{n}] ~ normal(std = 0.08)
        {update("1", str(n), "2")}
        {update("i", "i-1", "i+1")} for i in 2..{n - 1}
        {update(str(n), str(n - 1), "1")} }}
        spec s {{ initial a == 0  formula G (abs(a) <= 1)"""

    def step(a: Array, rng: np.random.Generator) -> Array:
        pulls = np.sin(np.roll(a, 1, axis=0) - a) + np.sin(np.roll(a, -1, axis=0) - a)
        return a - 0.3 * np.sin(a) + 0.05 * pulls + rng.normal(0, 0.08, a.shape)

    return text, (step, lambda a: (np.abs(a) <= 1).all(axis=0))


def _dense(n: int) -> tuple[str, Plain]:
    matrix = np.random.default_rng(0).normal(0, 0.5 / n**0.5, (n, n)).round(5)
    text = f"""state x[{n}]  noise w[{n}] ~ normal(std = 0.1)  x' = {matrix.tolist()}*x + w }}
        spec s {{ initial x == 0  formula G (abs(x[1]) <= 1)"""

    def step(x: Array, rng: np.random.Generator) -> Array:
        return matrix @ x + rng.normal(0, 0.1, x.shape)

    return text, (step, lambda x: np.abs(x[0]) <= 1)


_MODELS: dict[str, Callable[[], tuple[str, Plain]]] = {
    "saturated pendulum": _pendulum,
    "inventory, lognormal demand": _inventory,
    "ring of 20 oscillators": partial(_oscillators, 20),
    "ring of 1,000 oscillators": partial(_oscillators, 1000),
    "dense linear, 300 states": partial(_dense, 300),
}


def _plain_runs(plain: Plain, x: Array, rng: np.random.Generator) -> Any:
    step, inside = plain
    safe = inside(x)
    for _ in range(_STEPS):
        x = step(x, rng)
        safe &= inside(x)
    return safe


def _seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(_REPEATS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def simulation(folder: Path, cases: object) -> Iterator[list[str]]:
    """Processor time on one thread, the least of three. Loading and compiling are left out."""
    yield ["model", "runs of 50 steps", "bltl (s)", "numpy (s)", "bltl / numpy"]
    for name, build in _MODELS.items():
        text, plain = build()
        (problem,) = api.loads(f"system S {{ {text}  steps {_STEPS} }}").problems
        simulator, rng = Simulator(problem), np.random.default_rng(0)
        starts = sample_starts(problem, max(500, _NUMBERS // problem.dimension), rng)
        with threadpool_limits(1):
            ours = _seconds(partial(simulator.violated, starts, rng, simulator.mixed()))
            theirs = _seconds(partial(_plain_runs, plain, starts, rng))
        yield [name, f"{starts.shape[1]:,}", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"]
