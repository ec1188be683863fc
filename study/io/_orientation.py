"""The unit and the axes of electrode positions, told from their shape and their names."""

from functools import cache

import numpy as np

from study._errors import StudyError
from study.io._layouts import NOSE_X

_REMEDY = 'Correct them, or set "montage" in [data].'
_AGREEMENT = 0.8
_TILT = np.radians([30, 12, 12])
"""How far a cap may be turned about x, y and z. Frames differ most in where they put the nose."""
_OFF_CENTRE = 0.08


def spread(points: np.ndarray) -> np.ndarray:
    """Return the standard deviation along each principal axis."""
    return np.linalg.svd(points - points.mean(0), compute_uv=False) / np.sqrt(len(points))


def _centre(points: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere that fits best."""
    design = np.c_[2 * points, np.ones(len(points))]
    return np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]


def metres_per_unit(points: np.ndarray, source: str) -> float:
    """Return the factor that gives metres, or raise if no unit makes the points a head."""
    if np.abs(points).max() > 1e9:
        raise StudyError(f"one of {source} lies far from any head. {_REMEDY}")
    lengths = np.linalg.norm(points, axis=1)
    radius = float(np.median(lengths))
    if len(points) >= 8:
        deviations = spread(points)
        ring = np.ptp(lengths) < 0.1 * radius
        if deviations[2] <= 1e-3 * deviations[0] and not ring:
            raise StudyError(f"{source} lie in one plane, so they cannot be on a head. {_REMEDY}")
        centre = _centre(points)
        if np.linalg.norm(centre) > radius / 2 or len(points) >= 16:
            radius = float(np.median(np.linalg.norm(points - centre, axis=1)))
        far = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        if far.max() > 5 * np.median(far):
            raise StudyError(f"one of {source} lies far from all the others. {_REMEDY}")
    if abs(np.median(lengths) - 1) < 0.02 and radius > 0.5:
        return 0.095
    for scale in (1.0, 0.1, 0.01, 0.001):
        if 0.04 <= radius * scale <= 0.14:
            return scale
    raise StudyError(
        f"{source} have a radius of {radius:.3g}, which is no head in m, cm or mm. {_REMEDY}"
    )


def stands_upright(points: np.ndarray) -> bool:
    """Tell whether a cap's electrodes gather at +z. Too few of them count as upright."""
    if len(points) < 16:
        return True
    directions = points - _centre(points)
    mean = np.mean(directions / np.linalg.norm(directions, axis=1, keepdims=True), axis=0)
    return bool(np.linalg.norm(mean) < 0.15 or mean[2] > 0.6 * np.linalg.norm(mean))


@cache
def _cube_turns() -> np.ndarray:
    """Return the 24 rotations that exchange axes."""
    from scipy.spatial.transform import Rotation

    return np.rint(Rotation.create_group("O").as_matrix())


def righting(actual: np.ndarray, ideal: np.ndarray, source: str) -> tuple[np.ndarray, int]:
    """Return the affine that brings named sites to where they belong, and its angle in degrees.

    Axes that are only exchanged are exchanged back exactly. Any other large turn is undone by
    the rotation that fits the template best, and an origin outside the head is moved.
    """
    from scipy.spatial.transform import Rotation

    affine = np.eye(4)
    if len(actual) < 4 or spread(ideal)[1] < 0.01:
        return affine, 0
    ours, theirs = (p - p.mean(0) for p in (actual, ideal))
    product = theirs.T @ ours / (np.linalg.norm(ours) * np.linalg.norm(theirs) or 1)
    solid = len(actual) >= 8 and spread(ideal)[2] > 0.01
    turns = np.array([np.linalg.matrix_power(NOSE_X, n).T for n in range(4)])
    if solid:
        turns = _cube_turns()
    fits = np.sum(turns * product, axis=(1, 2))
    turn, fit = turns[fits.argmax()], fits.max()
    mirrored = np.sum(turns * [-1, 1, 1] * product, axis=(1, 2)).max()
    if solid:
        left, values, right = np.linalg.svd(product)
        side = np.linalg.det(left @ right)
        fit, mirrored = (values @ [1, 1, sign] for sign in (side, -side))
        best = left * [1, 1, side] @ right
        if (np.abs(Rotation.from_matrix(best @ turn.T).as_rotvec()) > _TILT).any():
            turn = best
    if mirrored > max(_AGREEMENT, fit + 0.05):
        raise StudyError(
            f"{source} are a mirror image of what their names say: left and right are swapped, "
            f"or one axis points the other way. {_REMEDY}"
        )
    if fit < _AGREEMENT:
        raise StudyError(
            f"{source} do not agree with the 10-20 names that they carry. Correct the one or "
            'the other, or set "montage" in [data].'
        )
    affine[:3, :3] = turn
    offset = ideal.mean(0) - turn @ actual.mean(0)
    if np.linalg.norm(offset) > _OFF_CENTRE:
        affine[:3, 3] = offset
    return affine, round(float(np.degrees(Rotation.from_matrix(turn).magnitude())))
