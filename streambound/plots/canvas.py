"""What all pictures share: the figure, its styles and fonts, and the file."""

from __future__ import annotations

import io
import os
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from streambound.bounds import METHODS
from streambound.errors import InputError, StreamboundWarning, import_extra, show

_FORMATS = ("png", "svg", "pdf")
LITERAL = {"parse_math": False, "usetex": False}  # "$5 to $9" is a price, not a formula.
# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
_COLOURS = ("#0072B2", "#56B4E9", "#CC79A7", "#999999", "#E69F00", "#D55E00", "#009E73", "#000000")
_MARKERS = "osDv^P*X"


def check_plot_path(path: str | os.PathLike[str]) -> None:
    """Refuse a picture that could not be drawn or written, before the work that leads up to it."""
    file = Path(path)
    if file.suffix[1:].lower() not in _FORMATS:
        raise InputError(
            f"cannot tell the picture's format from {show(file.name)}: "
            f"end the name with one of {', '.join('.' + suffix for suffix in _FORMATS)}"
        )
    if not os.path.isdir(file.parent):
        raise InputError(f"cannot write {show(str(file))}: create its folder first")
    import_extra("matplotlib", "plot")


def new_figure(title: str, height: float, width: float = 8) -> Any:
    figure = import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    # Without pyplot, a notebook would not know how to show it.
    figure._repr_png_ = partial(_png, figure)
    if title:
        figure.suptitle(textwrap.fill(printable(title), 80, max_lines=2), **LITERAL)
    return figure


def _png(figure: Any) -> bytes:
    figure.savefig(picture := io.BytesIO(), format="png")
    return picture.getvalue()


def new_axes(figure: Any, *place: int, **shared: Any) -> Any:
    axes = figure.add_subplot(*place, **shared)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return axes


def style_of(method: str, index: int) -> dict[str, Any]:
    """A method keeps its colour from picture to picture."""
    place = (list(METHODS).index(method) if method in METHODS else index) % len(_COLOURS)
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "markersize": 5}


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def shortened(label: str) -> str:
    """Keys often differ only at their end, so a long one loses its middle."""
    return printable(label if len(label) <= 36 else f"{label[:20]}…{label[-15:]}")


def add_caption(figure: Any, lines: Sequence[str]) -> None:
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="small", color="0.3", **LITERAL)


def finish(axes: Any, *, legend: bool = True) -> Any:
    """The figure, with a legend beside these axes, and fonts for all its letters."""
    if legend:
        box = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        for text in box.get_texts():
            text.set(**LITERAL)
    for text in axes.figure.findobj(import_extra("matplotlib.text", "plot").Text):
        if families := dict.fromkeys(filter(None, map(_font_for, sorted({*text.get_text()})))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return axes.figure


def save(figure: Any, path: str | os.PathLike[str]) -> None:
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
    """An installed family that has a letter which the default font lacks."""
    fonts = import_extra("matplotlib.font_manager", "plot")
    usual = fonts.get_font(fonts.findfont(fonts.FontProperties()))
    if letter.isascii() or usual.get_char_index(ord(letter)):
        return None
    return next((name for name, font in _installed() if font.get_char_index(ord(letter))), None)


@cache
def _installed() -> list[tuple[str, Any]]:
    fonts, found = import_extra("matplotlib.font_manager", "plot"), []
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
