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


def new_figure(title: str, height: float, width: float = 8) -> Any:
    """Return an empty matplotlib figure of this size in inches, without using pyplot."""
    figure = import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    # Without pyplot, a notebook would not know how to show it.
    figure._repr_png_ = partial(_png, figure)
    if title:
        figure.suptitle(textwrap.fill(printable(title), 80, max_lines=2), **LITERAL)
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


def add_caption(figure: Any, lines: Sequence[str]) -> None:
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="small", color="0.3", **LITERAL)


def finish(axes: Any, *, legend: bool = True) -> Any:
    """Add a legend beside these axes, find fonts for all the text, and return the figure."""
    if legend:
        box = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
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
