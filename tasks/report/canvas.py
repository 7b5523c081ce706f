"""Makes figures into self-contained images, in which a user's names stay text."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine

from storage.errors import InputError
from tasks.output import printable
from tasks.prepare.fiscal import numbered_years
from wpfmodels.fiscal import NumberedYears

WIDTH = 9.5
MOST_TICKS = 5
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
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 10),
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


class Drawing(Figure):
    """A figure that a notebook can show without pyplot."""

    def _repr_svg_(self) -> str:
        image = io.StringIO()
        with drawing():
            blank = dict.fromkeys(("Date", "Creator", "Type", "Format"))
            self.savefig(image, format="svg", dpi=130, metadata=blank)
        return image.getvalue()


@dataclass(frozen=True)
class Picture:
    """A finished figure with its title and caption."""

    title: str
    caption: str
    figure: Drawing

    @property
    def source(self) -> str:
        """Return the figure as a data URL that holds an SVG image."""
        image = base64.b64encode(self.figure._repr_svg_().encode())
        return f"data:image/svg+xml;base64,{image.decode()}"


@contextmanager
def drawing() -> Iterator[None]:
    """Apply the report's style to the figures made in this context, and hide harmless warnings."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|AutoDateLocator")
        yield


def panels(
    count: int, across: int = 1, height: float = 2.6, **sharing: Any
) -> tuple[Drawing, list[Any]]:
    """Return a figure and its `count` axes, in rows of `across` that are `height` inches high."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Drawing(figsize=(WIDTH, height * down), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **sharing).ravel())
    for unused in axes[count:]:
        unused.remove()
    for panel in axes[:count]:
        panel.locator_params(steps=[1, 2, 5, 10])
    return figure, axes[:count]


def short(name: object, most: int = 28) -> str:
    """Return a name as printable text, cut to `most` characters."""
    text = printable(str(name))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def stroke(k: int) -> dict[str, Any]:
    """Return the colour and dashes of the k-th method, as keywords for `plot`."""
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": ["-", "--", ":"][k // len(COLOURS) % 3],
    }


def legend(axes: Any, entries: Sequence[tuple[Any, object]]) -> None:
    """Put a legend of (handle, name) pairs beside the axes.

    Each name gets a leading space, as Matplotlib would hide a name that starts with an underscore.
    """
    handles, names = zip(*entries, strict=True)
    axes.legend(
        handles, [f" {short(name)}" for name in names], loc="upper left", bbox_to_anchor=(1, 1)
    )


def _round_values(low: float, high: float, whole: bool) -> list[float]:
    """Return a few round numbers in a range. A wide range gets them on a logarithmic scale."""
    if low > 0 and high > 8 * low:
        for digits in ((1, 2, 5), (1, 3), (1,)):
            decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            values = [v for k in decades for d in digits if low <= (v := float(f"{d}e{k}")) <= high]
            if len(values) <= MOST_TICKS:
                break
        return values[:: math.ceil(len(values) / MOST_TICKS)]
    evenly = ticker.MaxNLocator(MOST_TICKS, steps=[1, 2, 5, 10], integer=whole).tick_values(
        low, high
    )
    return [value for value in evenly if low <= value <= high]


def value_ticks(axis: Any, values: list[Any]) -> None:
    """Label an axis whose places 0, 1, ... stand for a grid's rising values.

    Where the numbers are many or not round, the ticks are round numbers that lie among them.
    """
    numbers = [(k, v) for k, v in enumerate(values) if type(v) in (int, float) and 0 < v < math.inf]
    if len(numbers) < 2 or (
        len(values) <= MOST_TICKS and all(v == float(f"{v:.2g}") for _, v in numbers)
    ):
        texts = [f"{v:.3g}" if isinstance(v, float) else short(v, 12) for v in values]
        step = math.ceil(len(values) / MOST_TICKS)
        axis.set_ticks(range(0, len(values), step), texts[::step])
        return
    places, positive = zip(*numbers, strict=True)
    ticks = {float(k): v for k, v in enumerate(values) if v in (0, math.inf)}
    for value in _round_values(positive[0], positive[-1], type(positive[0]) is int):
        place = float(np.interp(math.log(value), np.log(positive), places))
        if all(abs(place - other) > len(values) / 9 for other in ticks):
            ticks[place] = value
    axis.set_ticks(list(ticks), [f"{value:g}" for value in ticks.values()])


def _fiscal_axis(axes: Any, calendar: NumberedYears, labels: Any, most: int) -> None:
    """Space labels such as 202313 and 202401 evenly, and write them as people do."""
    reach = 3 * calendar.per_year + 2 * len(labels)
    ahead = np.arange(-reach, calendar.ticks(np.array([labels.min(), labels.max()]))[1] + reach)
    every = calendar.after(np.full(len(ahead), labels.min()), ahead)
    axes.set_xscale(
        "function",
        functions=(lambda x: np.interp(x, every, ahead), lambda x: np.interp(x, ahead, every)),
    )
    low, high = axes.dataLim.intervalx
    shown = every[(every >= low) & (every <= high)]
    ticks = shown[:: max(math.ceil(len(shown) / most), 1)]
    axes.set_xticks(ticks, [calendar.text(label) for label in ticks])


def time_axis(axes: Any, labels: Any, most: int = 7) -> None:
    """Label the x axis with whole dates that include the year, or with whole numbers of periods."""
    if calendar := numbered_years(labels):
        _fiscal_axis(axes, calendar, labels, most)
        return
    if labels.dtype.kind != "M":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=True))
        return
    locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)
    formatter = dates.AutoDateFormatter(locator)
    formatter.scaled = {365.0: "%Y", 30.0: "%b %Y", 1.0: "%d %b %Y", 1 / 24: "%d %b %Y\n%H:%M"}
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)


def image_of(drawn: Picture, path: str) -> bytes:
    """Return a picture as the kind of image that a file's ending names."""
    ending, image = path.rpartition(".")[2].lower(), io.BytesIO()
    if ending not in ("png", "svg", "pdf"):
        raise InputError(
            f"Cannot tell the kind of picture from {path}; end it in .png, .svg or .pdf."
        )
    with drawing():
        drawn.figure.savefig(image, format=ending, dpi=150)
    return image.getvalue()


def picture(figure: Drawing, title: str, caption: str) -> Picture:
    """Fix a figure's layout, and return it with its title and caption."""
    cast(LayoutEngine, figure.get_layout_engine()).execute(figure)
    figure.set_layout_engine(None)  # or savefig would draw everything twice
    return Picture(title, caption, figure)
