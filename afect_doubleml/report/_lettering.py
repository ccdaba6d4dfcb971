"""Users' names in plots: as typed, never as maths, wrapped, and in a font that has them."""

from __future__ import annotations

import unicodedata
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager


def literal(text: str) -> dict[str, Any]:
    """The text properties that draw ``text`` letter for letter."""
    families = list(matplotlib.rcParams["font.family"])
    paths: list[str] = [font_manager.findfont(font_manager.FontProperties(family=[families[0]]))]
    for letter in dict.fromkeys(text):
        if letter.isascii() or any(_has(path, letter) for path in paths):
            continue
        if font := _font_with(letter):
            families.append(font.name)
            paths.append(font.fname)
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def wrap(text: str, width: int, most_lines: int = 4) -> str:
    """Break ``text`` into lines, after a space or a separator where one is near the end.

    Wide letters count double. What does not fit is cut from the middle, since long names tend to
    differ at their ends.
    """
    lines = [""]
    for letter in text:
        if _columns(lines[-1] + letter) > width:
            line = lines.pop()
            cut = max(line.rfind(mark) for mark in " _-./") + 1
            cut = cut if cut > len(line) // 2 else len(line)
            lines += [line[:cut], line[cut:]]
        lines[-1] += " " if unicodedata.category(letter) in ("Cc", "Cs") else letter
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 1], "…" + lines[-1]]
    return "\n".join(line.rstrip() for line in lines)


def _columns(text: str) -> float:
    """The width of ``text`` in ordinary lower-case letters."""
    return sum(
        2 if unicodedata.east_asian_width(letter) in "WF" else 1.3 if letter.isupper() else 1
        for letter in text
    )


@cache
def _font_with(letter: str) -> font_manager.FontEntry | None:
    """An installed upright font that has ``letter``, without serifs if there is a choice."""
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and not font.name.startswith("Last Resort")
    ]
    fonts.sort(key=lambda f: ("Sans" not in f.name, "Mono" in f.name, f.weight != 400, f.name))
    return next((font for font in fonts if _has(font.fname, letter)), None)


def _has(path: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # a font that was removed, or that FreeType cannot read
        return False
