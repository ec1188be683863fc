"""Figures as files, and pictures and numbers in the compact forms that a page embeds."""

import base64
import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, WebPImagePlugin  # else Pillow imports all its formats to find that one

from study.viz._style import SIGNED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI, _CSS_DPI = 160, 102
_LARGEST = 16_000  # pixels: WebP allows no more


class _Box(NamedTuple):
    """A part of a picture, in pixels."""

    left: int
    top: int
    width: int
    height: int


def data_uri(image: Image.Image, quality: int = 85, effort: int = 2) -> str:
    """Return a picture as the text of an ``src``. More effort makes it shorter, not sharper."""
    buffer = io.BytesIO()
    image.save(buffer, WebPImagePlugin.WebPImageFile.format, quality=quality, method=effort)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()


def save_figure(figure: "Figure", stem: Path) -> dict[str, Any]:
    """Write a figure as PNG and SVG. Return the page's copy, and where its clusters' parts lie."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas, dpi = FigureCanvasAgg(figure), min(_DPI, _LARGEST / max(figure.get_size_inches()))
    figure.set_dpi(dpi)
    svg: dict[Any, Any] = {
        "svg.fonttype": "none",
        "svg.hashsalt": "study",
        "savefig.bbox": None,
        "image.composite_image": False,
    }
    with warnings.catch_warnings(), matplotlib.rc_context(svg):
        # The SVG file and the page's own text show what the font of the PNG file lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        canvas.print_figure(stem.with_suffix(".svg"), format="svg", metadata={"Date": None})
    image = Image.frombytes("RGB", pixels.shape[1::-1], pixels, "raw", "RGBX")
    image.save(stem.with_suffix(".png"), compress_level=1, dpi=(dpi, dpi))

    def on_page(width: int, height: int) -> dict[str, Any]:
        return {"width": round(width * _CSS_DPI / dpi), "height": round(height * _CSS_DPI / dpi)}

    parts: dict[str, _Box] = {}
    for artist in figure.artists:
        if str(artist.get_label()).startswith(("cluster ", "key")):
            box = artist.get_bbox().extents * np.tile(image.size, 2)  # type: ignore[attr-defined]
            left, top, right, bottom = map(round, box)
            parts[str(artist.get_label())] = _Box(left, top, right - left, bottom - top)
    key, clusters = parts.pop("key", None), {}
    for name, part in parts.items():
        boxes = [part] if key is None else [part, _fitted(key, part.width, pixels)]
        size = max(box.width for box in boxes), sum(box.height for box in boxes)
        clusters[name.split()[1]] = {"boxes": boxes} | on_page(*size)
    return {"image": data_uri(image, effort=0), "clusters": clusters} | on_page(*image.size)


def _fitted(key: _Box, width: int, pixels: np.ndarray) -> _Box:
    """Cut the margins off a legend that is centred over several panels of ``width``."""
    if key.width <= width + 2:
        return key
    strip = pixels[key.top : key.top + key.height, key.left : key.left + key.width]
    first, last = np.flatnonzero((strip.min(axis=0) < 250).any(axis=1))[[0, -1]].tolist()
    return key._replace(left=key.left + first, width=last + 1 - first)


def colour_table(name: str, steps: int) -> np.ndarray:
    """Return a colour map as (step, 3) bytes."""
    import matplotlib

    return matplotlib.colormaps[name](np.linspace(0, 1, steps), bytes=True)[:, :3]


def sprite(maps: np.ndarray, quality: int = 80) -> dict[str, Any]:
    """Tile (map, row, column) values into one picture, each map on its own symmetric scale."""
    count, height, width = maps.shape
    maps = np.nan_to_num(maps)
    maps = maps / np.maximum(np.abs(maps).max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    columns = int(np.ceil(np.sqrt(count)))
    rows = -(-count // columns)
    tiles = np.pad(maps, ((0, rows * columns - count), (0, 0), (0, 0)))
    sheet = tiles.reshape(rows, columns, height, width).swapaxes(1, 2).reshape(rows * height, -1)
    pixels = colour_table(SIGNED, 255)[np.rint(127 * (sheet + 1)).astype(int)]
    return {"image": data_uri(Image.fromarray(pixels), quality), "columns": columns, "rows": rows}


def packed(rows: ArrayLike) -> dict[str, Any]:
    """Store (row, point) numbers in a byte each: 0 to 254 span a row's range, 255 is missing."""
    values = np.asarray(rows, float)
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = (np.nan_to_num(end.reduce(values, axis=1)) for end in (np.fmin, np.fmax))
    codes = np.rint(254 * (values - low[:, None]) / np.where(high > low, high - low, 1)[:, None])
    data = base64.b64encode(np.nan_to_num(codes, nan=255).astype(np.uint8).tobytes()).decode()
    return {"low": short(low, 6), "high": short(high, 6), "data": data}


def short(values: ArrayLike, digits: int = 4) -> list[float] | None:
    """Return numbers with few digits, for JSON; None if any is missing."""
    numbers = np.asarray(values, float)
    return [float(f"{v:.{digits}g}") for v in numbers] if np.isfinite(numbers).all() else None
