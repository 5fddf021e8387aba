"""Mutation testing of the trusted code, as a pytest plugin. docs/proof.md shows how to run it.

Each mutant changes one operator, constant, call or statement inside a function, or leaves a part
out. It runs in a fork of this process, against the tests that reach its line, the likeliest killers
first, until one fails. Module-level constants are not mutated. It needs `os.fork`.
"""

import ast
import gc
import os
import pickle
import re
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType

import pytest
from _pytest.runner import runtestprotocol

OPERATORS = {
    ast.Lt: [ast.LtE, ast.Gt],
    ast.LtE: [ast.Lt, ast.GtE],
    ast.Gt: [ast.GtE, ast.Lt],
    ast.GtE: [ast.Gt, ast.LtE],
    ast.Eq: [ast.NotEq],
    ast.NotEq: [ast.Eq],
    ast.In: [ast.NotIn],
    ast.NotIn: [ast.In],
    ast.Add: [ast.Sub],
    ast.Sub: [ast.Add],
    ast.Mult: [ast.Div],
    ast.Div: [ast.Mult],
    ast.Pow: [ast.Mult],
    ast.BitOr: [ast.BitAnd],
    ast.BitAnd: [ast.BitOr],
}
PAIRS = "min max, all any, round_up round_down, floor ceil, lo hi, upper lower, ONE ZERO, WON LOST"
PAIRS += ", first last, meet join, up down, above below, union intersection, minimum maximum"
PAIRS += ", up_sum down_sum, logical_or logical_and, fmin fmax, True_ False_, may must, yes no"
PAIRS += ", rises falls"
NAMES = {a: b for pair in PAIRS.split(", ") for a, b in (pair.split(), pair.split()[::-1])}
REFINEMENTS = {"closure", "cut", "inside", "join", "meet", "plus", "times", "widened"}
MEMORY = 4 * 2**30
LISTED = re.compile(r"(\S+\.py):\d+: (.*)")  # a survivor's file and its change


def altered(node, **fields):
    return type(node)(**{**dict(ast.iter_fields(node)), **fields})


def variants(node):
    """What may stand in for the node."""
    changed = partial(altered, node)
    match node:
        case ast.Compare(ops=ops):
            for i, op in enumerate(ops):
                for other in OPERATORS.get(type(op), ()):
                    yield changed(ops=[*ops[:i], other(), *ops[i + 1 :]])
        case ast.BinOp(op=op) | ast.AugAssign(op=op):
            yield from (changed(op=other()) for other in OPERATORS.get(type(op), ()))
        case ast.BoolOp(values=values):
            for i in range(len(values)):
                rest = values[:i] + values[i + 1 :]
                yield changed(values=rest) if len(rest) > 1 else rest[0]
        case (
            ast.UnaryOp(operand=operand)
            | ast.Call(func=ast.Name("abs") | ast.Attribute(attr="abs"), args=[operand])
        ):
            yield operand
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value)) if value <= 2:
            yield ast.Constant(value - 1 if value else 1)
        case ast.Name(id=name, ctx=ast.Load()) if name in NAMES:
            yield changed(id=NAMES[name])
        case ast.Attribute(attr=name, ctx=ast.Load()) if name in NAMES:
            yield changed(attr=NAMES[name])
        case ast.If() | ast.IfExp():
            yield from (changed(test=ast.Constant(truth)) for truth in (False, True))
    if isinstance(node, ast.AugAssign) or (
        isinstance(node, ast.Expr) and not isinstance(node.value, ast.Constant)
    ):
        yield ast.Pass()


def without_one(parts):
    return (parts[:i] + parts[i + 1 :] for i in range(len(parts)))


def first_only(loop):
    return altered(loop, iter=ast.parse(f"[*({ast.unparse(loop.iter)})][:1]", mode="eval").body)


def omissions(node):
    """The node with a part left out: a term, an entry, a filter, or all but one turn of a loop."""
    changed = partial(altered, node)
    match node:
        case ast.BinOp(left=left, right=right):
            yield from (left, right)
        case ast.List(elts=parts, ctx=ast.Load()) | ast.Set(elts=parts):
            yield from (changed(elts=rest) for rest in without_one(parts))
        case ast.Tuple(elts=parts, ctx=ast.Load()) if ast.Starred in map(type, parts):
            yield from (changed(elts=rest) for rest in without_one(parts))
        case ast.Dict(keys=keys, values=values):
            for some, theirs in zip(without_one(keys), without_one(values), strict=True):
                yield changed(keys=some, values=theirs)
        case ast.Call(func=ast.Attribute(attr=name, value=owner)) if name in REFINEMENTS:
            yield owner
        case ast.Call(args=[_, _, *_] as parts) if ast.Starred in map(type, parts):
            yield from (changed(args=rest) for rest in without_one(parts))
        case ast.For():
            yield first_only(node)
        case ast.Continue() | ast.Break() | ast.Assign(targets=[ast.Subscript() | ast.Attribute()]):
            yield ast.Pass()
    for i, loop in enumerate(loops := getattr(node, "generators", [])):
        for other in [first_only(loop), *[altered(loop, ifs=[])] * bool(loop.ifs)]:
            yield changed(generators=[*loops[:i], other, *loops[i + 1 :]])


def places(node, inside=False):
    """(holder, key) of each node in a function's body. Messages and annotations are left out."""
    if isinstance(node, ast.Raise | ast.JoinedStr | ast.Assert):
        return
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns", "decorator_list", "pattern"):
            continue
        within = inside or (isinstance(node, ast.FunctionDef) and field == "body")
        slots = [(value, i) for i in range(len(value))] if isinstance(value, list) else []
        for holder, key in slots or [(vars(node), field)]:
            if isinstance(holder[key], ast.AST):
                yield from [(holder, key)] * within
                yield from places(holder[key], within)


def install(tree, path, functions):
    """Give the module's live functions their code from the tree."""
    codes, pending = {}, [compile(ast.fix_missing_locations(tree), path, "exec")]
    while pending:
        code = pending.pop()
        codes[code.co_name, code.co_firstlineno] = code
        pending += [each for each in code.co_consts if isinstance(each, CodeType)]
    for function in functions:
        old = function.__code__
        function.__code__ = codes.get((old.co_name, old.co_firstlineno), old)


def forked(work, seconds):
    """The result of the work in a child, or None if the child died."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
            signal.setitimer(signal.ITIMER_PROF, seconds)
            with os.fdopen(writing, "wb") as stream:
                pickle.dump(work(), stream)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as stream:
        data = stream.read()
    os.waitpid(child, 0)
    return pickle.loads(data) if data else None


def passes(item, following):
    return not any(each.failed for each in runtestprotocol(item, log=False, nextitem=following))


def survey(items, paths):
    """The tests that reach each line, each test's CPU time, and the modules that they load."""
    reaching, costs = defaultdict(set), []

    def on_line(frame, event, argument):
        reaching[frame.f_code.co_filename, frame.f_lineno].add(len(costs))
        return on_line

    for item, following in zip(items, [*items[1:], None], strict=True):
        began = time.process_time()
        sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename in paths else None)
        passed = passes(item, following)
        sys.settrace(None)
        if not passed:
            return item.nodeid
        costs.append(time.process_time() - began)
    return reaching, costs, list(sys.modules)


def pytest_addoption(parser):
    add = parser.addoption
    add("--mutate", action="append", help="a file or folder, or FILE:FIRST-LAST for some lines")
    add("--budget", type=float, default=2.0, help="CPU seconds of tests for each mutant")
    add("--omit", action="store_true", help="leave parts out, in place of the usual changes")
    add("--only", help="a file with the survivors of an earlier run, to try just those")


def chosen_lines(options):
    found = defaultdict(set)
    for option in options:
        name, _, lines = option.partition(":")
        first, last = map(int, (lines or "1-9999").split("-"))
        for path in sorted(Path(name).glob("*.py")) if Path(name).is_dir() else [Path(name)]:
            found[str(path.resolve())].update(range(first, last + 1))
    return found


def mutants(path, changes):
    """Each with its line and a description. The tree is changed while a mutant is the current."""
    tree = ast.parse(Path(path).read_text("utf-8"))
    for holder, key in list(places(tree)):
        node = holder[key]
        for other in changes(node):
            holder[key] = ast.copy_location(other, node)
            before, after = (ast.unparse(each).split("\n")[0][:70] for each in (node, other))
            yield tree, node.lineno, f"{before}  ->  {after}"
            holder[key] = node


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    options, items = session.config.option, session.items
    say = session.config.get_terminal_writer().line
    targets, counts = chosen_lines(options.mutate or ()), Counter()
    # Line numbers are ignored, as the source may have been edited since.
    wanted = set(LISTED.findall(Path(options.only).read_text())) if options.only else None
    for path in targets:
        __import__(".".join(Path(os.path.relpath(path)).with_suffix("").parts))
    surveyed = forked(lambda: survey(items, targets), 3600)
    if not isinstance(surveyed, tuple):
        pytest.exit(f"the tests must pass first: {surveyed}", 1)
    reaching, costs, modules = surveyed
    for name in modules:  # or each mutant would spend its budget on lazy imports
        if name.partition(".")[0] in ("bltl", "numpy", "scipy"):
            with suppress(ImportError):
                __import__(name)
    functions = [each for each in gc.get_objects() if type(each) is FunctionType]
    gc.freeze()

    def first_failure(tree, path, order):
        install(tree, path, [f for f in functions if f.__code__.co_filename == path])
        for index, following in zip(order, [*order[1:], None], strict=True):
            if not passes(items[index], None if following is None else items[following]):
                return index
            if time.process_time() > options.budget:
                break
        return -1

    for path, lines in targets.items():
        kills, shown = Counter(), os.path.relpath(path)
        for tree, line, change in mutants(path, omissions if options.omit else variants):
            if line not in lines or (wanted is not None and (shown, change) not in wanted):
                continue
            order = sorted(reaching[path, line], key=lambda i: costs[i] / (1 + 9 * kills[i]))
            verdict = "unreached"
            if order:
                killer = forked(
                    lambda t=tree, p=path, o=order: first_failure(t, p, o), 3 * options.budget + 3
                )
                verdict = "survived" if killer == -1 else "killed"
                kills[killer] += 1
            counts[verdict] += 1
            if verdict != "killed":
                say(f"{verdict} {shown}:{line}: {change}")
                sys.stdout.flush()
    say(", ".join(f"{count} {verdict}" for verdict, count in counts.items()))
    return True
