"""Pictures of the bundled cortex. Each view is rendered once; painting it is a look-up."""

from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from study.anatomy import Cortex, load_cortex

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

AXES = {
    "top": np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
    "left": np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]]),
    "right": np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "back": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
}
"""For each viewpoint, the MNI directions that point right, up and at the viewer."""
_PIXEL = 0.5  # mm
_LIGHT = np.array([-0.3, 0.4, 0.866])
_SIDES = (("left", "lh"), ("right", "lh"), ("top", ""), ("left", "rh"), ("right", "rh"))
STRIP = (-88.0, 830.0, -92.0, 92.0)
"""The extent of `draw_cortex`, in mm."""


class Rendering(NamedTuple):
    """Which place on the cortex each pixel shows."""

    covered: np.ndarray  # (row, column)
    corners: np.ndarray  # (covered pixel, 3) vertex numbers
    weights: np.ndarray  # (covered pixel, 3) barycentric
    light: np.ndarray  # (covered pixel,) from 0 to 1
    extent: tuple[float, float, float, float]

    def picture(self, colours: np.ndarray) -> np.ndarray:
        """Return an RGBA image, from the (covered pixel, 3) colours."""
        image = np.full((*self.covered.shape, 4), (255, 255, 255, 0), np.uint8)
        image[self.covered, :3], image[self.covered, 3] = 255 * np.clip(colours, 0, 1), 255
        return image


@cache
def cortex() -> Cortex:
    """Return the bundled cortex, which is shared between callers."""
    return load_cortex()


@cache
def _surface(smoothing: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices and normals of a pial surface whose sulci are opened by smoothing."""
    from scipy import sparse

    triangles = cortex().triangles
    ends = (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())
    links = sparse.csr_array((np.ones(triangles.size), ends))
    vertices = cortex().vertices + 2.0 * cortex().normals
    for _ in range(smoothing):
        vertices = (links @ vertices) / links.sum(axis=1)[:, None]
    a, b, c = vertices[triangles.T]
    faces = sparse.csr_array((np.ones(triangles.size), (ends[0], np.arange(triangles.size) // 3)))
    normals = faces @ np.cross(b - a, c - a)
    return vertices, normals / np.linalg.norm(normals, axis=1, keepdims=True)


@cache
def render(view: str, hemi: str = "", smoothing: int = 1) -> Rendering:
    """Render one hemisphere ("lh", "rh") or both from a viewpoint of `AXES`."""
    from PIL import Image, ImageDraw

    vertices, normals = (part @ AXES[view].T for part in _surface(smoothing))
    triangles = cortex().triangles
    if hemi:
        triangles = triangles[(triangles[:, 0] < len(vertices) // 2) == (hemi == "lh")]
    used = vertices[np.bincount(triangles.ravel(), minlength=len(vertices)) > 0]
    low, high = used.min(0) - 1, used.max(0) + 1
    pixels = np.column_stack([vertices[:, 0] - low[0], high[1] - vertices[:, 1]]) / _PIXEL
    triangles = triangles[normals[triangles, 2].max(axis=1) > 0]
    triangles = triangles[np.argsort(vertices[triangles, 2].sum(axis=1))]
    width, height = ((high - low)[:2] / _PIXEL).astype(int)
    image = Image.new("I", (width, height))
    pen = ImageDraw.Draw(image)
    for number, shape in enumerate(pixels[triangles].reshape(-1, 6).tolist(), 1):
        pen.polygon(shape, fill=number)
    numbers = np.asarray(image)
    covered = numbers > 0
    corners = triangles.T.take(numbers[covered] - 1, axis=1)
    rows, columns = np.nonzero(covered)
    x, y = pixels[:, 0][corners] - (columns + 0.5), pixels[:, 1][corners] - (rows + 0.5)
    areas = np.stack([x[a] * y[b] - y[a] * x[b] for a, b in ((1, 2), (2, 0), (0, 1))])
    weights = np.maximum(areas * np.sign(areas.sum(axis=0)), 1e-9)
    weights /= weights.sum(axis=0)
    light = (np.clip(normals @ _LIGHT, 0, 1)[corners] * weights).sum(axis=0)
    extent = (low[0], low[0] + width * _PIXEL, high[1] - height * _PIXEL, high[1])
    return Rendering(covered, corners.T, weights.T, light, extent)


def parcel_values(names: list[str], values: np.ndarray) -> np.ndarray | None:
    """Spread values of the bundled parcels over their vertices; None for other nodes."""
    rows = cortex().parcels.index.get_indexer(names)
    if (rows < 0).any():
        return None
    table = np.full(len(cortex().parcels) + 1, np.nan)
    table[rows] = values
    return table[cortex().parcel]


def draw_cortex(ax: "Axes", values: np.ndarray, scale: "ScalarMappable", y: float = 0.0) -> None:
    """Paint a value per vertex (NaN: bare) on five views in a row that fills `STRIP`."""
    colours = scale.to_rgba(np.nan_to_num(values))[:, :3]
    colours[~np.isfinite(values)] = 0.86
    for (view, hemi), x in zip(_SIDES, (0, 185, 371, 557, 742), strict=True):
        seen = render(view, hemi, 12)
        paint = np.einsum("pc,pcr->pr", seen.weights, colours[seen.corners])
        left, right, bottom, top = seen.extent
        w, h = (right - left) / 2, (top - bottom) / 2
        picture = seen.picture(paint * (0.5 + 0.52 * seen.light[:, None]))
        ax.imshow(picture, extent=(x - w, x + w, y - h, y + h), origin="upper")


def name_sides(ax: "Axes", y: float) -> None:
    """Label the views of `draw_cortex`."""
    names = ("Left, lateral", "Left, medial", "From above", "Right, medial", "Right, lateral")
    for name, x in zip(names, (0, 185, 371, 557, 742), strict=True):
        ax.text(x, y, name, ha="center", va="top", size=7.5)
