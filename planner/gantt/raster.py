"""A chart as PNG."""

import io
import warnings
from itertools import groupby

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from planner.gantt.chart import BLOCKED, INK, Box, Chart

_MOST_PIXELS = 40_000_000
_ALIGN = {"start": "left", "middle": "center", "end": "right"}


def _boxes(boxes: list[Box]) -> PolyCollection:
    corners = [[(x, y), (x + w, y), (x + w, y + h), (x, y + h)] for x, y, w, h, *_ in boxes]
    kind, colours = boxes[0].kind, [box.colour for box in boxes]
    if kind == "blocked":
        return PolyCollection(corners, facecolors="#fdecea", edgecolors=BLOCKED, linewidths=0, hatch="/////")
    lines = [
        0.8 * (kind == "carrying" or (kind in ("working", "holding") and box.width > 3)) for box in boxes
    ]
    return PolyCollection(
        corners, facecolors=colours, edgecolors=INK if kind == "carrying" else "#fff", linewidths=lines
    )


def as_png(chart: Chart) -> bytes:
    zoom = min(2.0, (_MOST_PIXELS / (chart.width * chart.height)) ** 0.5)
    picture = io.BytesIO()
    with style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # At 72 dots per inch, a point is one of the chart's pixels.
        figure = Figure((chart.width / 72, chart.height / 72), 72 * zoom)
        FigureCanvasAgg(figure)
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, chart.width), ylim=(chart.height, 0))
        axes.set_axis_off()
        for _, boxes in groupby(sorted(chart.boxes, key=lambda box: box.kind or ""), lambda box: box.kind):
            axes.add_collection(_boxes(list(boxes)))
        for x, y, text, size, anchor, colour in chart.words:
            axes.text(
                x, y + 0.35 * size, text, size=0.95 * size, ha=_ALIGN[anchor], color=colour, parse_math=False
            )
        figure.savefig(picture, format="png", metadata={"Software": None})
    return picture.getvalue()
