"""Drawing an axis with a single tick, which is moved from place to place.

Matplotlib makes five artists for every tick, and measures each label three times. In a grid of
panels that takes longer than all else. An axis that is not plain is still left to Matplotlib.
"""

from functools import partial

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text


def lighten(ax: Axes) -> Axes:
    """Make a new panel's two axes faster to draw. They look the same."""
    for axis in (ax.xaxis, ax.yaxis):
        del axis.majorTicks[1:]  # Matplotlib 3.9 begins with two
        axis.draw = partial(_draw, axis)  # type: ignore[method-assign]
    return ax


def _shown(axis: Axis) -> list[tuple[float, str]]:
    """Return the place and the text of each tick within the limits."""
    places, scale = axis.get_majorticklocs(), axis.get_transform()
    if not len(places):
        return []
    texts = axis.get_major_formatter().format_ticks(places)  # type: ignore[arg-type]
    low, high = np.sort(scale.transform(axis.get_view_interval()))
    inside = np.abs(scale.transform(places) - (low + high) / 2) <= (0.5 + 1e-10) * (high - low)
    return [(places[index], texts[index]) for index in np.flatnonzero(inside)]


def _move(text: Text, along: int, to: float) -> None:
    (text.set_y if along else text.set_x)(to)


@allow_rasterization
def _draw(axis: Axis, renderer: RendererBase) -> None:
    along = int(axis is axis.axes.yaxis)
    (tick, *others), ticks = axis.majorTicks, _shown(axis)
    far = axis.get_label_position() in ("top", "right")
    sides = (tick.tick1line, tick.label1), (tick.tick2line, tick.label2)
    (mark, label), opposite = sides[far], sides[not far]
    plain = (
        not others  # whoever has asked for the ticks may have changed one
        and axis.get_visible()
        and tick.get_visible()
        and not any(part.get_visible() for part in (tick.gridline, *opposite))
        and not len(axis.get_minor_locator()())
        and not axis.get_major_formatter().get_offset()
    )
    if plain and axis.label.get_text():
        plain = _place_title(axis, along, far, label, ticks, renderer)
    if not plain:
        type(axis).draw(axis, renderer)
        return
    renderer.open_group("axis", gid=axis.get_gid())
    if ticks:
        points = mark.get_data()
        (mark.set_ydata if along else mark.set_xdata)([place for place, _ in ticks])
        mark.draw(renderer)
        mark.set_data(*points)
    for place, text in ticks:
        _move(label, along, place)
        label.set_text(text)
        label.draw(renderer)
    axis.label.draw(renderer)
    renderer.close_group("axis")
    axis.stale = False


def _place_title(
    axis: Axis,
    along: int,
    far: bool,
    label: Text,
    ticks: list[tuple[float, str]],
    renderer: RendererBase,
) -> bool:
    """Put an axis's own label beyond those of its ticks. Tell whether that could be done."""
    across, outwards, texts = 1 - along, 1 if far else -1, [text for _, text in ticks if text]
    by_hand = axis.label.get_transform().transform((1, 1))[across] != 1  # else it is in pixels
    if by_hand or not texts or not label.get_visible():
        return False
    if not along and not label.get_rotation():  # these differ in height only by their lines
        texts = [max(texts, key=lambda text: text.count("\n"))]
    _move(label, along, ticks[0][0])
    reach = outwards * axis.axes.bbox.get_points()[int(far), across]
    ends = []
    for text in texts:
        label.set_text(text)
        ends.append(outwards * label.get_window_extent(renderer).get_points()[int(far), across])
    _move(axis.label, across, outwards * (max(ends) + axis.labelpad * axis.axes.figure.dpi / 72))
    return bool(max(ends) > reach)
