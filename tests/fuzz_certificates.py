"""Audit damaged copies of the stored certificates, under caps on memory and CPU time.

    python tests/fuzz_certificates.py FIRST_SEED COUNT

Each audit must end in a result or a diagnostic, and damage must not improve a bound.
"""

import copy
import json
import random
import resource
import signal
import sys
import tempfile
from collections import Counter
from pathlib import Path

import bltl

FIXTURES = Path(__file__).parent / "fixtures"
MEMORY, SECONDS = 3 * 2**30, 60  # for one audit
INTEGERS = [0, 1, -1, 2, 7, 33, 64, 65, 1999, 19_999, 10**9, -(10**9), 2**64, 10**400]
RATIONALS = [
    "0",
    "-1",
    "1",
    "1/3",
    "1e-300",
    "1e300",
    "-1e9999",
    "1e-9999",
    "9" * 2000,
    "1/0",
    "nan",
]
OTHERS = [None, True, 0.5, "", "\x1b[2J\ud800", [], {}, [[]], {"kind": "piece"}, ["1", "0"]]


def slots(value):
    """(holder, key) of everything within; only the ends of a long row of numbers."""
    keys = list(value) if isinstance(value, dict) else list(range(len(value)))
    for key in keys if isinstance(value, dict) else keys[:1] + keys[-1:]:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from slots(value[key])


def damage(spec, rng):
    # Fields are drawn by name first, or the many squares would get all the attention.
    by_name = {}
    for holder, key in slots(spec):
        name = key if str(key).isidentifier() else type(holder[key]).__name__
        by_name.setdefault(name, []).append((holder, key))
    group = by_name[rng.choice(sorted(by_name))]
    holder, key = rng.choice(group)
    value, roll = holder[key], rng.random()
    if roll < 0.1:
        del holder[key]
    elif roll < 0.2:
        holder[key] = rng.choice(OTHERS)
    elif roll < 0.3:
        donor, place = rng.choice(group)
        holder[key] = copy.deepcopy(donor[place])
    elif isinstance(value, bool):
        holder[key] = not value
    elif isinstance(value, int):
        holder[key] = rng.choice([*INTEGERS, value + 1, value - 1, -value])
    elif isinstance(value, list):
        holder[key] = rng.choice([value[::-1], value[1:], value * 2, [0, *value]])
    elif isinstance(value, dict) and value:
        value[rng.choice(["0", "1", "2", "5", "999999999"])] = value.pop(rng.choice(sorted(value)))
    else:
        holder[key] = rng.choice(RATIONALS)


def text_of(document, rng):
    text = json.dumps(document)
    if rng.random() < 0.9:
        return text
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(["", '"', "{", "[" * 5000, "\0", "NaN"]) + text[at + 1 :]


def main(first, count):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    cases, outcomes = [], Counter()
    for stored in sorted(FIXTURES.glob("*.json")):
        program, document = bltl.load(stored.with_suffix(".bltl")), json.loads(stored.read_text())
        cases += [(program, {**document, "specs": [spec]}) for spec in document["specs"]]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        for seed in range(first, first + count):
            rng = random.Random(seed)
            program, honest = rng.choice(cases)
            document, (claim,) = copy.deepcopy(honest), honest["specs"]
            for _ in range(rng.choice([1, 1, 2, 4])):
                damage(document["specs"][0], rng)
            path.write_text(text_of(document, rng))
            print(seed, file=sys.stderr, end=" ", flush=True)
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                (result,) = bltl.audit(program, path, claim["name"]).specs
            except bltl.BltlError as problem:
                assert str(problem).replace("\n", "").isprintable()
                outcomes["bad input"] += 1
                continue
            assert result.lower <= float(claim["lower"]) + 1e-3
            assert "".join(result.notes).isprintable()
            outcomes["accepted" if result.checked else "refused"] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
