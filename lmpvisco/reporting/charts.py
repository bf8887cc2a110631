"""A chart as numbers and labels, and the ways to put it out: on axes, as an image, or as a table."""

import io
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from lmpvisco.arrays import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
COLUMN = (3.4, 2.6)  # inches: one column of a journal
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 6.5,
    "legend.title_fontsize": 6.5,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
    "svg.hashsalt": "lmpvisco",
}


@dataclass(frozen=True, eq=False)
class Series:
    """A curve, with an optional band of ± `error`."""

    label: str  # shown as it is: it may be a user's file name
    x: Array
    y: Array
    error: Array | None = None
    colour: int = 0
    style: str = "-"  # a Matplotlib line style, or "o" for points
    in_legend: bool = True
    table_label: str = ""  # in place of the label, in a table, which has no line styles to tell curves apart


@dataclass(frozen=True, eq=False)
class Chart:
    """One pair of axes."""

    title: str
    xlabel: str
    ylabel: str
    series: list[Series] = field(default_factory=list)
    log_x: bool = False
    log_y: bool = False
    note: str = ""  # what the curves rest on; it is drawn in the figure, so that it travels with it


def draw(chart: Chart, axes: Any) -> None:
    """Draw onto Matplotlib axes, in their style."""
    handles, labels = [], []
    for series in chart.series:
        colour = COLOURS[series.colour % len(COLOURS)]
        x, y = (np.asarray(values, dtype=float) for values in (series.x, series.y))
        shown = x > 0 if chart.log_x else np.ones(len(x), bool)
        if series.style == "o":
            shown &= np.isin(np.arange(len(x)), np.geomspace(1, len(x), 400).astype(int) - 1) | (len(x) <= 1000)
        look = (
            {"marker": "o", "ls": "none", "ms": 2.5, "mfc": "none", "mew": 0.5}
            if series.style == "o"
            else {"ls": series.style, "lw": 1.1}
        )
        (line,) = axes.plot(x[shown], y[shown], color=colour, **look)
        if series.error is not None:
            error = np.asarray(series.error, dtype=float)
            axes.fill_between(x[shown], (y - error)[shown], (y + error)[shown], color=colour, alpha=0.25, lw=0)
        if series.in_legend:
            handles.append(line)
            labels.append(series.label)
    axes.set(xlabel=chart.xlabel, ylabel=chart.ylabel)
    if chart.log_x:
        axes.set_xscale("log")
    if chart.log_y and any((np.asarray(series.y, dtype=float) > 0).any() for series in chart.series):
        axes.set_yscale("log", nonpositive="mask")
    if len(handles) > 1 or chart.note:
        legend = axes.legend(
            handles, [f" {label}" for label in labels], frameon=False, title=chart.note, alignment="left"
        )
        for text in (*legend.get_texts(), legend.get_title()):
            text.set_parse_math(False)


def render(charts: list[Chart], kind: str, columns: int = 1, dpi: int = 600) -> bytes:
    """An image (svg, pdf or png) of one chart, or of a grid of them under their titles."""
    rows = -(-len(charts) // columns)
    with mpl.rc_context(_STYLE):
        figure = Figure(figsize=(COLUMN[0] * columns, COLUMN[1] * rows), layout="constrained")
        for index, chart in enumerate(charts, 1):
            draw(chart, axes := figure.add_subplot(rows, columns, index))
            if len(charts) > 1:
                axes.set_title(chart.title, parse_math=False)
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)
    return image.getvalue()


def as_columns(chart: Chart) -> dict[str, Any]:
    """The chart's numbers, a row for each point."""

    def joined(name: str) -> Array:
        values = [getattr(series, name) for series in chart.series]
        return np.concatenate(
            [
                np.full(len(s.x), np.nan) if v is None else np.asarray(v, float)
                for s, v in zip(chart.series, values, strict=True)
            ]
        )

    names = [series.table_label or series.label for series in chart.series for _ in series.x]
    return {"series": names, chart.xlabel: joined("x"), chart.ylabel: joined("y"), "standard error": joined("error")}
