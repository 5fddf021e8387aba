"""Write docs/gallery.md and its pictures: `python docs/gallery.py [EXAMPLE ...]`.

With names, only those examples are verified again.
"""

import io
import re
import sys
from itertools import takewhile
from pathlib import Path

from PIL import Image

import bltl
from bltl.algebra.numbers import show
from bltl.report import scenes, spaces
from bltl.report.style import sheet, styled
from bltl.results import wording

DOCS = Path(__file__).parent
EXAMPLES = DOCS.parent / "examples"
HEAD = """# Gallery

Each row is what `bltlc examples/NAME.bltl` gives with no option, on two cores. A search stops once
it has proved what is required, so most bounds are not the best that it can reach. *Simulated* is a
99% interval, from the worst start found, and proves nothing. Each picture has sample runs of the
first spec. Violating runs are red, and are shown far more often than they occur.

`python docs/gallery.py` writes this page. A search that runs to its time limit, as Lorenz's may,
gets less far on a busy machine. [Results](results.md) has times and published figures.
"""


def row(result):
    spec, estimate = result._problem.spec, result.estimate
    simulated = ""
    if estimate:
        failures = f"0 of {estimate.runs:,} fail"
        interval = wording.estimate_text(estimate).partition("interval ")[2].partition(",")[0]
        simulated = interval if estimate.violations else failures
    proved = wording.headline(result).removeprefix("probability ").partition(" from ")[0]
    cells = [
        f"`{result.name}`",
        "`" + result.formula.replace("|", "\\|") + "`",
        "∞" if spec.unbounded else f"{spec.horizon - 1:,}",
        "" if spec.require is None else show(spec.require),
        f"{result.verdict}: {proved}",
        simulated,
        "" if result.verdict == "refuted" else result.method,
    ]
    return f"| {' | '.join(cells)} |"


def picture(result, name):
    problem, runs = result._problem, scenes.sample_runs(result)
    if runs is None:
        return ""
    stream = io.BytesIO()
    with styled():
        figure = sheet(7.0, 2.6) if problem.dimension > 2 else sheet(6.4, 3.2)
        (spaces.planes if problem.dimension in (2, 3) else spaces.courses)(figure, problem, runs)
        figure.savefig(stream, format="png", dpi=90)
    (DOCS / "gallery").mkdir(exist_ok=True)
    image = Image.open(stream).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(DOCS / f"gallery/{name}.png", optimize=True)
    return f"![Sample runs of {result.name}](gallery/{name}.png)\n"


def section(path):
    comment = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    about = " ".join(line.lstrip("# ") for line in comment)
    results = bltl.verify(path)
    print(results, flush=True)
    lines = [
        f"## {path.stem}\n",
        f"{about} [Model](../examples/{path.name}).\n".lstrip(),
        "| spec | formula | steps | required | probability | simulated | method |",
        "|---|---|---|---|---|---|---|",
        *map(row, results),
        "",
        picture(results[0], path.stem),
    ]
    return "\n".join(lines).rstrip() + "\n"


def main(names):
    page, paths = DOCS / "gallery.md", sorted(EXAMPLES.glob("*.bltl"))
    if unknown := set(names) - {path.stem for path in paths}:
        sys.exit(f"there is no example {', '.join(sorted(unknown))}")
    old = re.split(r"\n(?=## )", page.read_text("utf-8"))[1:] if page.exists() else []
    sections = {text.split()[1]: text for text in old}
    for path in paths:
        if not names or path.stem in names:
            sections[path.stem] = section(path)
            kept = [sections[each.stem] for each in paths if each.stem in sections]
            page.write_text("\n".join([HEAD, *kept]), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
