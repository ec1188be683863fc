"""Names for the places where dipoles end up, also those that are not in the cerebrum."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from study.anatomy._atlas import Atlas, load_atlas, nearest_region, region_at
from study.anatomy._frames import as_positions
from study.anatomy._template import DATA, depth

OUTSIDE = ("Eyes", "Skull_Base", "Outside_Brain")
"""The places that are no part of the brain."""
NOT_CEREBRUM = ("Cerebellum_L", "Cerebellum_R", "Brainstem", *OUTSIDE)

_USUAL_ERROR = 10.0  # mm: nine in ten dipoles in a template head are nearer the truth,
_WORST_ERROR = 20.0  # and next to none is farther
_AT_SKULL = 5.0  # mm inside the inner skull; a fit is stopped at 4
_DEEP = 15.0  # mm inside it, where what the atlas leaves unlabelled is white matter or ventricle
_FLOOR = -20.0  # below this z, the skull is under the brain and not over it
_ORBITS = 25.0  # they lie in front of this y, and below the negative of it in z
_BETWEEN_POLES = (5.0, 20.0)  # least y and greatest |x| of the floor between the temporal poles
_CEREBELLUM = range(91, 117)  # AAL's values
_STEM = np.linspace([0, -22, -12], [0, -40, -62], 26)  # its axis, from midbrain to medulla
_STEM_RADIUS = 14.0


def place_at(positions: ArrayLike) -> pd.DataFrame:
    """Name the place of each dipole: the nearest of the 76 regions, or one of `NOT_CEREBRUM`.

    A fit cannot leave the skull, so a source in the neck or the orbit ends on the skull's floor.
    So does cortex that lies on that floor, which is why a place must also be too far from the
    cerebrum for a dipole's error. Under the vault, a fit that the skull stops is shallow cortex.

    Parameters
    ----------
    positions : array, shape (position, 3)
        MNI152 mm.

    Returns
    -------
    DataFrame
        ``region``, and ``distance`` in mm to the nearest of the 76 regions.
    """
    points = as_positions(positions)
    places = region_at(points)
    x, y, z = points.T
    inside, to_cerebrum = depth(points), places["distance"].to_numpy()
    to_cerebellum = np.full(len(points), np.inf)
    for i in np.flatnonzero((to_cerebrum > 0) & (z < _USUAL_ERROR)):
        to_cerebellum[i] = nearest_region(_cerebellum(), points[i], within=to_cerebrum[i])[1]
    to_brain = np.minimum(to_cerebrum, to_cerebellum)
    in_stem = np.linalg.norm(points[:, None] - _STEM, axis=2).min(axis=1) < _STEM_RADIUS
    stopped, low = inside < _AT_SKULL, z < _FLOOR
    apart = (to_brain > _USUAL_ERROR) & (inside < _DEEP) & ~in_stem
    # One dipole stands for both eyes, and so is drawn to the midline behind them.
    front = (y > _ORBITS) | ((y > _BETWEEN_POLES[0]) & (np.abs(x) < _BETWEEN_POLES[1]))
    rules = {
        "Eyes": front & (z < -_ORBITS) & (stopped | (to_brain > _USUAL_ERROR / 2)),
        "Skull_Base": low & (apart | (stopped & (to_cerebrum > _WORST_ERROR))),
        "Outside_Brain": apart & (inside < 0),
        "Brainstem": in_stem & (to_brain > 0),
        "Cerebellum_L": (to_cerebellum < to_cerebrum) & (x < 0),
        "Cerebellum_R": to_cerebellum < to_cerebrum,
    }
    names = np.select(list(rules.values()), list(rules), places["region"].to_numpy(str))
    return places.assign(region=names.tolist())


@cache
def _cerebellum() -> Atlas:
    return load_atlas(DATA / "aal.nii.gz", dict.fromkeys(_CEREBELLUM, "Cerebellum"))
