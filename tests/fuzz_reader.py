"""Random .bltl files, under a cap on memory and CPU time. Each must load or get a diagnostic.

    python tests/fuzz_reader.py --first 1000 --count 50000

A case depends only on its number and the examples. `--show N` prints it.
"""

import argparse
import random
import re
import resource
import signal
import sys
import traceback
from collections import Counter
from pathlib import Path

from bltl.editor import vocabulary
from bltl.editor.navigation import visible
from bltl.program import compile_source
from bltl.syntax.diagnostics import BltlError
from bltl.syntax.pasted import corrections
from bltl.syntax.source import Source, decode

SECONDS, BYTES = 20, 2_000_000_000
TOKEN = re.compile(r"#.*|\s+|\d+\.\d+|\w+|[<>=-]+|\S")
EXAMPLES = [
    [token for token in TOKEN.findall(text) if token[0] != "#"]
    for path in sorted((Path(__file__).parents[1] / "examples").glob("*.bltl"))
    if (text := path.read_text("utf-8")) and not re.search(r"= \d\d+\s|\[\d\d", text)  # small ones
]
NUMBERS = ["0", "1", "2", "3", "0.5", "-1", "0.1", "pi"] * 6 + [
    "1e300",
    "1e-300",
    "64",
    "10^6",
    "inf",
]
FOREIGN = [
    "%",
    "'",
    ".'",
    ".*",
    "./",
    ".^",
    "\\",
    ";",
    ":",
    "...",
    "~",
    "~=",
    "np.",
    ".T",
    ".dot(",
    "np.array(",
    "np.clip(",
    "np.zeros(",
    "end",
    "(k+1)",
    "(k)",
    "(1)",
    "[0]",
    "[:1]",
    "//",
    "/*",
    "*/",
    "%{",
    "²",
    "⁻",
    "∈",
    "□",
    '"',
    "'a'",
    "@",
    "..",
    ".",
    "{",
    "}",
    "(",
    ")",
    "[",
    "]",
    ",",
    "=",
    "\x00",
    "\ufeff",
    "θ",
    "٣",
    "1,2,3,4,5,6,7,8",
]
WORDS = [*vocabulary.USES, *vocabulary.CONNECTING_WORDS, *FOREIGN * 3, *NUMBERS[-9:], *"xvAXF \n"]
FORMS = {
    "n": "@n + @n|@n - @n|@n*@n|@n/@n|(@n)^@c|-@n|(@n)|@f(@n)|@f(@n)|min(@n, @n)|max(@v)"
    "|atan2(@n, @n)|sum(@n for i in @k..@k)"
    "|(if @s then @n else @n)|dot(@v, @v)|norm(@v)|(@v)[@k]|v[min(step + @k, 2)]"
    "|prod(@n for i in {@c, @c})|f(@n)|len(@m)|(@m)[1, 2]|@c^@n",
    "v": "[@n, @n]|@m*@v|@m @ @v|(@v + @v)|@n*@v|@f(@v)|(@v)[@k..@k]|[@n for i in 1..2]|zeros(@k)"
    "|(if @s then @v else @v)|(@v)^@c|(@v)/@n|(@m)[@k]|zoh(A, v, @c)",
    "m": "[@v, @v]|(@m*@m)|transpose(@m)|diag(@v)|inv(@m)|expm(@m)|(@m)^@k|eye(@k)|ones(@k, @k)"
    "|@c*@m|dlqr(@m, @m, @c, @c)|dlqe(A, v, @m, @c)|@f(@m)",
    "s": "@n <= @n|@n > @c|@n == @n|@v != @v|@v in [@c, @c]|@n in {@c, @c}|!(@s)|(@s & @s)"
    "|(@s or @s)|(@s -> @s)|@c < @n < @c|all(@s for i in 1..@k)|ball(@v, @c, @c)",
    "p": "G (@p)|F (@p)|X @p|WX @p|(@p U @p)|(@p R @p)|(@p W @p)|G[@k, @k] (@p)|F[0, 2] @p|!(@p)"
    "|(@p & @p)|(@p <-> @p)|@s|@s|never(@p)|min_dwell(@p, @k)",
    "d": "normal(mean = @n, std = @c)|normal(cov = @m)|normal(var = @n)|uniform(@n, @c)|poisson(@c)"
    "|normal(std = @c, within = [@c, @c])|bernoulli(@n)|exponential(rate = @n)|beta(@c, @c)"
    "|discrete(values = @v, probs = @v)|lognormal(mu = @c, sigma = @c)|triangular(@c, @c, @c)"
    "|laplace(scale = @c)|gamma(shape = @c, rate = @c)|binomial(@k, @c)",
    "i": "@s|~ uniform(@s)|~ @d|x ~ @d and @s|y ~ @d and x == @v|[x[1], y] ~ @d|@n ~ @d",
}
LEAVES = {
    "n": ["y", "y", "x[1]", "x[2]", "step", "X", "@c", "@c", "@c"],
    "v": ["x", "x", "v"],
    "m": ["A"],
    "s": ["y <= @c", "x in [0, 1]", "true", "Low"],
    "p": ["Low", "y > @c", "high"],
    "d": ["normal(std = 0.1)"],
    "i": ["x == 0 and y == 0"],
    "c": NUMBERS,
    "k": ["1", "2"] * 8 + ["@c"],
    "f": ["sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt", "abs", "sign"],
    "e": ["w", "w[1]*y", "d", "u", "abs(w[2])", "0"],
    "t": ["steps 3"] * 4 + ["steps inf", "horizon @c"],
    "o": ["", "", "", "domain @s", "domain @s exit stops", "let l = @n", "input j in {@c, @c}"],
}
SKELETON = """import std.control import std.sets import std.patterns
const A = [[0.5, 1], [0, 0.9]]  const v = [1, 2]  const X = 2  def f(a) = a*a
region Low = y <= 1  labels { high: y > 2  other: otherwise }
system S {
  state x[2], y  noise w[2] ~ @d  disturbance d in [0, 1]  input u in [-1, 1]
  x' = @v + @e  y' = @n  @o
}
spec s { initial @i  formula @p  @t }
"""


def grown(rng: random.Random, text: str, depth: int) -> str:
    def fill(match: re.Match[str]) -> str:
        deeper = match[1] in FORMS and rng.random() < 0.13 * depth
        form = rng.choice(FORMS[match[1]].split("|") if deeper else LEAVES[match[1]])
        return grown(rng, form, depth - 1 + (deeper and depth == 4))

    return re.sub(r"@(\w)", fill, text)


def case(number: int) -> bytes:
    rng = random.Random(number)
    text = grown(rng, SKELETON, 4)
    if rng.random() < 0.5:
        return text.encode()
    tokens = list(rng.choice([TOKEN.findall(text), rng.choice(EXAMPLES)]))
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        place = rng.randrange(len(tokens) + 1)
        added = rng.choices(rng.choice([WORDS, tokens or WORDS]), k=rng.randint(0, 3))
        tokens[place : place + rng.randint(0, 2)] = added * rng.choice([1] * 30 + [60, 3000])
    data = "".join(tokens).encode(rng.choice(["utf-8"] * 20 + ["utf-16"]))
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


def outcome(data: bytes) -> str:
    source = Source.of("fuzz.bltl", decode(data))
    list(visible(source.name, len(source.text) // 2, {source.name: source.text}))
    try:
        found, word = compile_source(source, Path(source.name), {}).warnings, "loaded"
    except BltlError as problem:
        found, word = problem.diagnostics, "refused"
    assert word == "refused" or not corrections(source), "a sound file has corrections"
    for each in found:
        assert each.span and "^" in each.render() and each.to_dict(), each.message
    return word


class Overtime(BaseException):
    pass


def stop(*_: object) -> None:
    raise Overtime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--show", type=int)
    options = parser.parse_args()
    if options.show is not None:
        sys.stdout.buffer.write(case(options.show))
        return 0
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGPROF, stop)
    counts: Counter[str] = Counter()
    for number in range(options.first, options.first + options.count):
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            counts[outcome(case(number))] += 1
        except (Exception, Overtime) as fault:
            place = traceback.extract_tb(fault.__traceback__)[-1]
            kind = f"{type(fault).__name__} at {place.filename}:{place.lineno}"
            counts[kind] += 1
            if counts[kind] == 1 or isinstance(fault, Overtime):
                print(f"case {number}:", *traceback.format_exception(fault, -5), flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    loaded, refused = counts.pop("loaded", 0), counts.pop("refused", 0)
    print(f"{loaded} loaded, {refused} refused, {counts.total()} faults")
    return 1 if counts else 0


if __name__ == "__main__":
    sys.exit(main())
