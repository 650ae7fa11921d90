"""What all charts share: creating the figure, its styles and fonts, and saving it."""

from __future__ import annotations

import io
import os
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from streambound.bounds import METHODS
from streambound.errors import InputError, StreamboundWarning, import_extra, show

_FORMATS = ("png", "svg", "pdf")
# Text options that stop matplotlib from reading a label such as "$5 to $9" as a formula.
LITERAL = {"parse_math": False, "usetex": False}
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
_COLOURS = ("#0072B2", "#56B4E9", "#CC79A7", "#999999", "#E69F00", "#D55E00", "#009E73", "#000000")
_MARKERS = "osDv^P*X"
_GOOD = {"color": "#0072B2", "marker": "D", "markersize": 7}
_BAD = {"color": "#D55E00", "marker": "X", "markersize": 9}
# The look of each judgement. Its shape and its word say what its colour says.
JUDGED = {"good": _GOOD, "better": _GOOD, "bad": _BAD, "worse": _BAD}
UNJUDGED = {"color": "#666666", "marker": "o", "markersize": 5}


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Raise if a chart could not be drawn or saved at `path`. Call it before any long work."""
    file = Path(path)
    if file.suffix[1:].lower() not in _FORMATS:
        raise InputError(
            f"cannot tell the picture's format from {show(file.name)}: "
            f"end the name with one of {', '.join('.' + suffix for suffix in _FORMATS)}"
        )
    if not os.path.isdir(file.parent):
        raise InputError(f"cannot write {show(str(file))}: create its folder first")
    import_extra("matplotlib", "plot")


def new_figure(
    titles: Sequence[str], height: float, width: float = 8, notes: Sequence[str] = ()
) -> Any:
    """Return a matplotlib figure with `titles` above and `notes` beneath, without using pyplot.

    Sizes are in inches, and the height that the words need is added.
    """
    above = [
        line
        for title in titles
        for line in textwrap.wrap(printable(title), int(9 * width), max_lines=2)
    ]
    beneath = [line for note in notes for line in textwrap.wrap(printable(note), int(15 * width))]
    size = width, height + 0.22 * len(above) + 0.16 * len(beneath)
    figure = import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.07)
    # Without pyplot, a notebook would not know how to show it.
    figure._repr_png_ = partial(_png, figure)
    left = {"x": 0.01, "ha": "left", **LITERAL}
    if above:
        figure.suptitle("\n".join(above), **left)
    if beneath:
        figure.supxlabel("\n".join(beneath), fontsize="small", color="0.3", **left)
    return figure


def _png(figure: Any) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def new_axes(figure: Any, *place: int, **shared: Any) -> Any:
    axes = figure.add_subplot(*place, **shared)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def style_of(method: str, index: int) -> dict[str, Any]:
    """Return a series' colour and marker. A known method has the same ones in every chart."""
    place = (list(METHODS).index(method) if method in METHODS else index) % len(_COLOURS)
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "markersize": 5}


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(label: str) -> str:
    """Cut a label to 36 characters. The middle goes, as keys often differ only at their end."""
    return printable(label if len(label) <= 36 else f"{label[:20]}…{label[-15:]}")


def largest_labels(sizes: Mapping[str, int], most: int) -> tuple[list[str], list[str]]:
    """Return the labels of the `most` largest sizes, in their order, and a note if some are cut."""
    largest = set(sorted(sizes, key=lambda label: -sizes[label])[:most])
    note = f"Showing the {len(largest)} largest of {len(sizes):,} keys."
    return [label for label in sizes if label in largest], [note] if len(sizes) > most else []


def finish(axes: Any, *, legend: Mapping[str, Any] | None = None) -> Any:
    """Find fonts for all the text, and return the figure.

    `legend` has the line that each of its texts names. It goes beside these axes.
    """
    if legend:
        look = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        box = axes.legend(list(legend.values()), list(legend), fontsize="small", **look)
        for text in box.get_texts():
            text.set(**LITERAL)
    for text in axes.figure.findobj(import_extra("matplotlib.text", "plot").Text):
        letters = sorted(set(text.get_text()))
        families = dict.fromkeys(filter(None, map(_font_for, letters)))
        if families:
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return axes.figure


def save(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write the figure in the format that the path's suffix names. Warn of letters with no font."""
    picture = io.BytesIO()  # Drawn first, so that a failure leaves an older file whole.
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    if any("Glyph" in str(warning.message) for warning in caught):
        advice = "no installed font has some of these letters; install one, such as Noto Sans CJK"
        warnings.warn(advice, StreamboundWarning, stacklevel=3)
    try:
        Path(path).write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(
            f"cannot write {show(str(path))} ({error.strerror}): choose another place for it"
        ) from error


@cache
def _font_for(letter: str) -> str | None:
    """Return an installed font family for a letter that the default font lacks, or else None."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    usual = fonts.get_font(fonts.findfont(fonts.FontProperties()))
    if letter.isascii() or usual.get_char_index(ord(letter)):
        return None
    return next(
        (name for name, font in _installed_fonts() if font.get_char_index(ord(letter))), None
    )


@cache
def _installed_fonts() -> list[tuple[str, Any]]:
    """Return each installed font family's name and font, with the sans-serif ones first."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    found = []
    # matplotlib lists fonts once, and so misses any that were installed later.
    for path in set(fonts.findSystemFonts()) - {entry.fname for entry in fonts.fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            fonts.fontManager.addfont(path)
    names = {entry.name for entry in fonts.fontManager.ttflist if "Last Resort" not in entry.name}
    for name in sorted(names, key=lambda name: ("Sans" not in name, name)):
        with suppress(OSError, RuntimeError, ValueError):
            wanted = fonts.FontProperties(family=[name])
            font = import_extra("matplotlib.ft2font", "plot").FT2Font(fonts.findfont(wanted))
            found.append((name, font))
    return found
