"""A panel as SVG: inline for a page of our own, and as an image for a notebook."""

from __future__ import annotations

import base64
import hashlib
import io
import re
from collections.abc import Callable
from html import escape
from xml.etree import ElementTree

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._settings import exclusively, silenced
from ._plots import PANEL_INCHES

_INK = "#010203"  # stands for the page's text colour while drawing
_INKED = ("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color")
_PIXELS_PER_INCH = 84  # three panels then fit side by side in a notebook on a laptop
_STYLE = {**dict.fromkeys(_INKED, _INK), "svg.fonttype": "none", "svg.hashsalt": "afect"}


def inline(
    panel: Callable[[Axes], object], description: str, inches: tuple[float, float] = PANEL_INCHES
) -> str:
    """A drawing that takes its ink from the page, so that it suits every theme."""
    return _inline(_document(panel, inches), description)


def image(
    panel: Callable[[Axes], object], description: str, inches: tuple[float, float] = PANEL_INCHES
) -> str:
    """A drawing that survives in a notebook that is not trusted, where inline SVG is stripped.

    An image cannot see the theme's colours, so it brings its own white background.
    """
    root = ElementTree.fromstring(inline(panel, "", inches))
    root.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "color": "#1c2128"}
    root.insert(0, ElementTree.Element("rect", width="100%", height="100%", fill="#ffffff"))
    data = base64.b64encode(ElementTree.tostring(root)).decode()
    return (
        f'<img alt="{escape(description)}" width="{inches[0] * _PIXELS_PER_INCH:.0f}" '
        f'style="max-width: 100%; margin: 2px 0" src="data:image/svg+xml;base64,{data}">'
    )


def _document(panel: Callable[[Axes], object], inches: tuple[float, float]) -> bytes:
    buffer = io.BytesIO()
    with (
        exclusively(lambda: matplotlib.style.context(["default", _STYLE])),
        # The browser draws the letters, from its own fonts.
        silenced("Glyph .* missing|Matplotlib currently does not support"),
    ):
        figure = Figure(inches, layout="constrained")
        panel(figure.subplots())
        figure.savefig(buffer, format="svg", transparent=True, metadata={"Date": None})
    return buffer.getvalue()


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
