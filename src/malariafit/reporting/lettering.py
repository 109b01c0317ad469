"""Users' own words in plots: never read as mathematics, and legible in any script."""

from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from malariafit.errors import warn

_USUAL_FAMILY = "sans-serif"
# Matplotlib's font of placeholders. Unless it is asked for by name, each letter gives a warning.
_PLACEHOLDERS = "Last Resort High-Efficiency"


class LegibleFigure(Figure):
    """A figure that leaves to the viewer of an SVG the letters that no font here has."""

    #: The texts that have such letters.
    undrawable: tuple[str, ...] = ()

    def savefig(self, fname: Any, **settings: Any) -> None:
        if self.undrawable and not str(settings.get("format") or fname).casefold().endswith("svg"):
            warn(
                [
                    f"Matplotlib knows no font with the letters of {self.undrawable[0]!r}, and "
                    "drew boxes. Save the plot as .svg, which a browser draws in its own fonts."
                ]
            )
        fonts: dict[Any, Any] = {"pdf.fonttype": 42}  # journals refuse the usual Type 3
        if self.undrawable:
            fonts["svg.fonttype"] = "none"
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **settings)


def show_as_typed(*texts: Text) -> None:
    """Give each text the fonts that have its letters."""
    for text in texts:
        families = [_USUAL_FAMILY]
        for letter in filter(str.isprintable, sorted(set(text.get_text()))):
            if not any(_has(_file_of(family), letter) for family in families):
                families.append(_family_with(letter))
        text.set_parse_math(False)
        text.set_fontfamily(families)
        if _PLACEHOLDERS in families and isinstance(text.figure, LegibleFigure):
            text.figure.undrawable += (text.get_text(),)


@cache
def _family_with(letter: str) -> str:
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: "Sans" not in font.name):
        is_regular = font.style == "normal" and font.weight in (400, "normal")
        is_real = not font.name.replace(" ", "").lstrip(".").startswith("LastResort")
        if is_regular and is_real and _has(font.fname, letter):
            return font.name
    return _PLACEHOLDERS


@cache
def _file_of(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


@cache
def _has(font_file: str, letter: str) -> bool:
    # Matplotlib's list of fonts is a cache, which outlives a font that is removed.
    return Path(font_file).is_file() and bool(
        font_manager.get_font(font_file).get_char_index(ord(letter))
    )
