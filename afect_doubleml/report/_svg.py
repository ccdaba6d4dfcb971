"""A panel as inline SVG that takes its ink from the page, so one drawing suits every theme."""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from collections.abc import Callable
from xml.etree import ElementTree

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._plots import PANEL_INCHES

_INK = "#010203"  # stands for the page's text colour while drawing
_INKED = ("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color")
_STYLE = {**dict.fromkeys(_INKED, _INK), "svg.fonttype": "none", "svg.hashsalt": "afect"}


def draw(
    panel: Callable[[Axes], object], description: str, inches: tuple[float, float] = PANEL_INCHES
) -> str:
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser draws the letters, from its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(inches, layout="constrained")
        panel(figure.subplots())
        figure.savefig(buffer, format="svg", transparent=True, metadata={"Date": None})
    return _inline(buffer.getvalue(), description)


def _inline(document: bytes, description: str) -> str:
    """Drop what belongs to a file or would leak into the page: metadata, styles, common ids."""
    root = ElementTree.fromstring(document)
    prefix = "a" + hashlib.sha256(document + ascii(description).encode()).hexdigest()[:8]
    for element in list(root.iter()):
        element.tag = _local(element.tag)
        element[:] = [child for child in element if _local(child.tag) not in ("metadata", "style")]
        attributes = {_local(key): value for key, value in element.items()}
        if element.tag == "g":
            attributes.pop("id", None)
        element.attrib = {key: _rewrite(key, value, prefix) for key, value in attributes.items()}
        element.tail = None
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return ElementTree.tostring(root, encoding="unicode")


def _rewrite(key: str, value: str, prefix: str) -> str:
    if key == "id":
        return prefix + value
    if key in ("href", "clip-path"):
        return value.replace("#", f"#{prefix}")
    return re.sub(r"\s+", " ", value.replace(_INK, "currentColor")).strip()


def _local(name: str) -> str:
    return name.rpartition("}")[2]
