"""Figures as self-contained images, in which a user's names stay text."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import matplotlib
from matplotlib import dates
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine

from tasks.output import printable

WIDTH = 9.5
# Okabe and Ito's colours, which stay apart for most colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933"]
GREY = "#777777"
STYLE: Any = {
    "svg.fonttype": "none",  # the browser's fonts know every script
    "svg.hashsalt": "wpfsweep",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


@dataclass(frozen=True)
class Picture:
    """`source` is a data address."""

    title: str
    caption: str
    source: str


@contextmanager
def drawing() -> Iterator[None]:
    """The style of every figure."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|AutoDateLocator")
        yield


def panels(
    count: int, across: int = 1, height: float = 2.6, **sharing: Any
) -> tuple[Figure, list[Any]]:
    """A figure with this many axes."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure(figsize=(WIDTH, height * down), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **sharing).ravel())
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def short(name: object, most: int = 28) -> str:
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def stroke(k: int) -> dict[str, Any]:
    """The k-th method's colour and dashes."""
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": ["-", "--", ":"][k // len(COLOURS) % 3],
    }


def legend(axes: Any, entries: Sequence[tuple[Any, object]]) -> None:
    """Beside the axes. Matplotlib would hide a name that starts with an underscore."""
    handles, names = zip(*entries, strict=True)
    axes.legend(
        handles, [f" {short(name)}" for name in names], loc="upper left", bbox_to_anchor=(1, 1)
    )


def value_ticks(axis: Any, values: list[Any]) -> None:
    """Label some of the places 0, 1, ... with a grid's values, which may be 0, inf or text."""
    texts = [f"{float(f'{v:.3g}'):g}" if isinstance(v, float) else short(v, 9) for v in values]
    step = math.ceil(len(values) / (5 if max(map(len, texts)) <= 6 else 4))
    axis.set_ticks(range(0, len(values), step), texts[::step])


def few_dates(axes: Any, labels: Any) -> None:
    """Keep the time axis of a small panel legible."""
    if labels.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def picture(figure: Figure, title: str, caption: str) -> Picture:
    image, layout = io.BytesIO(), cast(LayoutEngine, figure.get_layout_engine())
    layout.execute(figure)
    figure.set_layout_engine(None)  # or savefig would draw everything twice
    figure.savefig(
        image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
    )
    return Picture(
        title, caption, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    )
