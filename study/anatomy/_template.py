"""The bundled head: fsaverage's shells and their compressed boundary-element solution."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from study.anatomy._frames import MNI305_TO_152, apply
from study.anatomy._surface import Surface

DATA = Path(__file__).parent / "data"
CONDUCTIVITIES = (0.33, 0.0042, 0.33)
"""Of brain, skull and scalp, in S/m."""


class Template(NamedTuple):
    """The potential on the scalp of a dipole q at p is ``modes @ weights @ D @ q``.

    Row v of D is (r - p) / |r - p|³ for r = ``poles[v]``, in fsaverage's space and metres.
    """

    scalp: Surface  # MNI152, as are both skulls
    outer_skull: Surface
    inner_skull: Surface
    poles: np.ndarray  # the inner skull's vertices, fsaverage mm
    modes: np.ndarray  # (scalp vertex, mode)
    weights: np.ndarray  # (mode, pole)


@cache
def template() -> Template:
    """Return the bundled head, which is shared between callers."""
    with np.load(DATA / "head.npz") as file:
        shells = file["shells"].astype(float)
        scalp, outer, inner = (
            Surface(apply(MNI305_TO_152, shell), file["triangles"]) for shell in shells
        )
        return Template(scalp, outer, inner, shells[2], file["modes"], file["weights"])


def depth(positions: np.ndarray) -> np.ndarray:
    """Return how far MNI152 ``positions`` (position, 3) lie inside the inner skull, in mm."""
    return template().inner_skull.depth(np.atleast_2d(np.asarray(positions, float)))[0]
