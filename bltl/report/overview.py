"""The figure of `SpecResult.plot`."""

import io

from matplotlib.figure import Figure

from bltl.report import risks, scenes, spaces
from bltl.report.style import styled
from bltl.results.types import SpecResult


class NotebookFigure(Figure):
    """A notebook shows it even if pyplot, which would keep it alive, was never imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        with styled():
            self.savefig(stream, format="png", dpi=100)
        return stream.getvalue()


def overview(result: SpecResult) -> Figure:
    problem = result._problem
    with styled():
        figure = NotebookFigure(figsize=(8.0, 7.6), layout="constrained")
        figure.suptitle(result.name)
        rows = figure.add_gridspec(3, height_ratios=[1.2, 2.5, 3.9])
        top, middle, bottom = map(figure.add_subfigure, (rows[0], rows[1], rows[2]))
        risks.bracket(top, result)
        if runs := scenes.sample_runs(result):
            risks.against_time(middle, result, runs)
            (spaces.planes if problem.dimension == 2 else spaces.courses)(bottom, problem, runs)
    return figure
