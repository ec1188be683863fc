"""The figure beneath all sheets, which renders each of its texts once.

Matplotlib loads a glyph several times whenever it draws one, and in a grid most texts are copies.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg, get_hinting_flag
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from study._platform import rare_collections

_FROM_LEFT = re.compile("[ -\u052f\u2010-\u2027\u2070-\u25ff]+")  # Latin, Greek, Cyrillic, signs


class SheetFigure(Figure):
    """A figure whose level and upright texts are stamped onto whole pixels."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw all artists."""
        with rare_collections():
            if not isinstance(renderer, RendererAgg) or "draw_text" in vars(renderer):
                super().draw(renderer)
                return
            renderer.draw_text = _stamping(renderer)  # type: ignore[method-assign]
            try:
                super().draw(renderer)
            finally:
                del renderer.draw_text


def _ink(text: str, prop: FontProperties, dpi: float) -> tuple[np.ndarray, int, int] | None:
    """Return a text's coverage, and how far its left and bottom edges are from its origin."""
    font = get_font(findfont(prop))
    if not _FROM_LEFT.fullmatch(text) or not all(
        font.get_char_index(ord(letter)) for letter in text
    ):
        return None
    font.clear()
    font.set_size(prop.get_size_in_points(), dpi)
    # Without a space before it, the first glyph can come a pixel too close to the second.
    start = font.set_text(f" {text}", 0, flags=get_hinting_flag())[1][0]
    font.draw_glyphs_to_bitmap(antialiased=True)
    left, descent = (font.get_bitmap_offset()[0] - start) / 64, font.get_descent() / 64
    return np.array(font.get_image()), round(left), -round(descent) - 1


def _stamping(renderer: RendererAgg) -> Callable[..., None]:
    """Return a ``draw_text`` that keeps the picture of each plain text."""
    write = renderer.draw_text

    @cache
    def stamp(
        text: str, prop: FontProperties, upright: bool, colour: tuple[float, ...]
    ) -> tuple[np.ndarray, int, int] | None:
        if (found := _ink(text, prop, renderer.dpi)) is None:
            return None
        ink, left, bottom = found
        if upright:
            ink, left, bottom = np.rot90(ink), -bottom - len(ink), left
        picture = np.empty((*ink.shape, 4), np.uint8)
        picture[..., :3], picture[..., 3] = np.rint(np.multiply(255, colour[:3])), ink[::-1]
        return picture, left, bottom

    def draw_text(
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        colour = gc.get_rgb()
        plain = not ismath and angle in (0, 90) and colour[3] == 1 and gc.get_antialiased()
        plain = plain and not getattr(mtext, "get_fontfeatures", tuple)()
        if plain and (found := stamp(s, prop.copy(), angle == 90, colour)):
            picture, left, bottom = found
            renderer.draw_image(gc, round(x) + left, round(renderer.height - y) + bottom, picture)
        else:
            write(gc, x, y, s, prop, angle, ismath, mtext)

    return draw_text
