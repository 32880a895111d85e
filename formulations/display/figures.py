"""What the panels of a plot share: colours, titles, legends, and users' names as plain lettering.

Figures are made without pyplot, so they need no screen and leave a user's own plots alone. A name is never read as
mathematics, and a character that no font has is shown as an escape.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping
from functools import cache
from textwrap import fill
from typing import Any

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from formulations.display.wording import one_line

BLUE, GREEN, RED, AMBER, GREY = "#0072b2", "#009e73", "#d55e00", "#e69f00", "#555555"  # Okabe and Ito's
PALETTE = (BLUE, AMBER, GREEN, "#cc79a7", "#56b4e9", RED, GREY, "#8c6d31")
WIDE, NARROW = 9.0, 4.2  # inches, for a page and for a phone
_LONGEST = 30
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A Figure that Jupyter shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return picture_bytes(self, "png")


def picture_bytes(figure: Figure, kind: str, dpi: int = 130) -> bytes:
    """The content of a png, svg or pdf file."""
    figure.savefig(stream := io.BytesIO(), format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return stream.getvalue()


def is_narrow(axes: Axes) -> bool:
    return axes.figure.figure.get_figwidth() < WIDE  # that of the whole figure, not of a part


def dress(axes: Axes, title: str) -> None:
    """Give a panel its title and the style that all share."""
    narrow = is_narrow(axes)
    axes.set_title(fill(title, 34) if narrow else title, loc="left", fontsize=11 - narrow, fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def label(name: object) -> str:
    """A name cut to fit, with an escape for each character that no installed font can draw."""
    text = "".join(c if _family(c) else c.encode("unicode_escape").decode() for c in one_line(name))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 11]}...{text[-8:]}"


def literal(texts: Iterable[Text]) -> None:
    """Have labels drawn as written, never as mathematics, in fonts that have their characters."""
    for text in texts:
        families = [*text.get_fontfamily(), *filter(None, map(_family, text.get_text()))]
        text.set(parse_math=False, usetex=False, fontfamily=list(dict.fromkeys(families)))


def name_rows(axes: Axes, rows: Iterable[int], names: Iterable[object]) -> None:
    axes.set_yticks(list(rows), [label(name) for name in names])
    axes.tick_params(axis="y", length=0)
    literal(axes.get_yticklabels())


def legend(axes: Axes, entries: Mapping[str, Artist], *, beside: bool = False) -> None:
    """Above the axes or beside them; on a phone, below.

    Names are set afterwards: matplotlib hides one that begins with `_`.
    """
    if not entries:
        return
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(entries)}
    if is_narrow(axes):
        below = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.figure.dpi_scale_trans)  # inches
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        place["ncols"] = 3 if max(map(len, entries)) < 11 else 2
    elif beside:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    handles = list(entries.values())
    box = axes.legend(handles, ["-"] * len(handles), frameon=False, fontsize=9, borderaxespad=0, **place)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(label(name))
    literal(box.get_texts())


@cache
def _family(character: str) -> str | None:
    """An installed font that has this character."""
    fonts = [f for f in font_manager.fontManager.ttflist if f.style == "normal" and f.weight in (400, "normal")]
    for font in sorted(fonts, key=lambda f: (f.name != "DejaVu Sans", f.name)):
        if font.name.replace(" ", "").lstrip(".").startswith("LastResort") or "Emoji" in font.name:
            continue  # one draws a box for anything, and the others are bitmaps
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):
            continue
    return None
