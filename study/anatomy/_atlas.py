"""Volume atlases: the bundled AAL in 76 regions, or a user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from study._errors import StudyError
from study.anatomy._frames import apply, as_positions
from study.anatomy._template import DATA


@dataclass(frozen=True, eq=False)
class Atlas:
    """Labelled voxels in MNI152 space.

    Attributes
    ----------
    volume : ndarray of int, shape (i, j, k)
        0 for no region, and n for ``names[n - 1]``.
    names : tuple of str
        The regions.
    affine : ndarray, shape (4, 4)
        From voxel indices to mm.
    mask : ndarray of bool, shape (i, j, k)
        Every voxel that the file labels, also where the label belongs to no region.
    """

    volume: np.ndarray
    names: tuple[str, ...]
    affine: np.ndarray
    mask: np.ndarray


def load_atlas(
    path: str | Path | None = None, labels: str | Path | Mapping[int, str] | None = None
) -> Atlas:
    """Load the bundled AAL atlas in 76 regions, or a NIfTI file of whole numbers in MNI152.

    Parameters
    ----------
    path : path, optional
        Your own atlas.
    labels : path or mapping, optional
        Its regions: voxel value to name, or a text file with a value and a name on each line,
        parted by a tab, a comma or spaces. Values with one name are merged, and values without
        a name belong to no region. By default each value is a region, named by its number.

    Returns
    -------
    Atlas
    """
    if path is None:
        if labels is not None:
            raise StudyError('"labels" has no effect without the path of an atlas. Remove it.')
        return _aal()
    if isinstance(labels, str | Path):
        labels = _read_labels(Path(labels))
    return _read(Path(path), labels)


def regions() -> pd.DataFrame:
    """Return the 76 regions in order: the index has their names, x, y, z their centroids (mm)."""
    return pd.read_csv(DATA / "regions.tsv", sep="\t", index_col="region")


def region_at(positions: ArrayLike, atlas: Atlas | None = None) -> pd.DataFrame:
    """Name the region nearest to each position.

    Parameters
    ----------
    positions : array, shape (position, 3)
        MNI152 mm.
    atlas : Atlas, optional
        By default the bundled one.

    Returns
    -------
    DataFrame
        ``region``, and ``distance``: 0 inside it, or else the mm to its nearest voxel's centre.
    """
    atlas = atlas or _aal()
    found = [nearest_region(atlas, point) for point in as_positions(positions)]
    return pd.DataFrame(found, columns=["region", "distance"])


def nearest_region(atlas: Atlas, point: np.ndarray, within: float = np.inf) -> tuple[str, float]:
    """Return a row of `region_at`. The search may give up, with inf, beyond ``within`` mm."""
    voxel = np.rint(apply(np.linalg.inv(atlas.affine), point)).astype(int)
    if ((voxel >= 0) & (voxel < atlas.volume.shape)).all() and (n := atlas.volume[tuple(voxel)]):
        return atlas.names[n - 1], 0.0
    step = np.linalg.svd(atlas.affine[:3, :3], compute_uv=False)[-1]
    reach = 4
    while True:
        low, high = np.maximum(voxel - reach, 0), np.maximum(voxel + reach + 1, 0)
        box = atlas.volume[tuple(map(slice, low, high))] != 0
        near = np.column_stack(np.unravel_index(np.flatnonzero(box), box.shape)) + low
        distances = np.linalg.norm(apply(atlas.affine, near) - point, axis=1)
        if len(near) and distances.min() <= reach * step:
            n = atlas.volume[tuple(near[distances.argmin()])]
            return atlas.names[n - 1], float(distances.min())
        if reach * step >= within:
            return "", np.inf
        reach = int(distances.min() / step) + 1 if len(near) else reach + max(reach // 2, 2)


@cache
def _aal() -> Atlas:
    table = pd.read_csv(DATA / "aal_to_regions.tsv", sep="\t").query("roi > 0").sort_values("roi")
    return _read(DATA / "aal.nii.gz", dict(zip(table.aal_value, table.roi_name, strict=True)))


def _read(path: Path, labels: Mapping[int, str] | None) -> Atlas:
    import nibabel

    try:
        image = nibabel.load(path)
        values = np.asarray(nibabel.squeeze_image(image).dataobj)
    except (OSError, EOFError, nibabel.filebasedimages.ImageFileError) as error:
        raise StudyError(f"The atlas {path} cannot be read as a NIfTI file: {error}") from None
    if values.dtype.kind == "f":
        values = np.nan_to_num(values)
        whole = np.abs(values - np.rint(values)).max() < 1e-3
        values = np.rint(values).astype(int) if whole else values
    if values.ndim != 3 or values.dtype.kind == "f" or values.min() < 0:
        raise StudyError(
            f"The atlas {path} must be one volume of whole numbers from 0, a label per voxel, "
            "not probabilities."
        )
    if labels is None:
        labels = {int(value): str(value) for value in np.unique(values)}
    labels = {value: name for value, name in labels.items() if 0 < value <= values.max()}
    names = tuple(dict.fromkeys(labels.values()))
    lookup = np.zeros(int(values.max()) + 1, np.int16)
    lookup[list(labels)] = [names.index(name) + 1 for name in labels.values()]
    atlas = Atlas(lookup[values], names, np.array(image.affine), values > 0)
    if not atlas.volume.any():
        raise StudyError(f"No voxel of the atlas {path} has a value that its labels name.")
    for array in (atlas.volume, atlas.affine, atlas.mask):
        array.flags.writeable = False
    return atlas


def _read_labels(path: Path) -> dict[int, str]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise StudyError(f"The atlas labels {path} cannot be read as UTF-8: {error}") from None
    labels = {}
    for line in lines:
        cells = line.split("\t" if "\t" in line else "," if "," in line else None)
        if len(cells) > 1 and cells[0].strip().isdecimal():
            labels[int(cells[0])] = cells[1].strip().strip('"')
    if not labels:
        raise StudyError(f"{path} has no line that holds a voxel value and then a name.")
    return labels
