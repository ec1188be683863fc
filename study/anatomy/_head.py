"""Boundary-element heads with electrodes on them, and their leadfields."""

from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from study._errors import StudyError
from study._messages import warn
from study.anatomy._coregister import Coregistration, coregister
from study.anatomy._frames import MNI305_TO_152, apply, as_positions, rotation
from study.anatomy._surface import Surface
from study.anatomy._template import CONDUCTIVITIES, depth, template

if TYPE_CHECKING:
    from mne import Info


class BemHead:
    """A boundary-element solution, reduced to what one set of electrodes sees.

    Parameters
    ----------
    weights : ndarray, shape (channel, pole)
        Of the infinite-medium potentials at the poles, in SI units. They set the reference.
    poles : ndarray, shape (pole, 3)
        In the head's own space, mm.
    to_mni : ndarray, shape (4, 4)
        From that space to MNI152.
    inner_skull : Surface
        In MNI152.
    conductivities : tuple of float
        From the brain outwards, in S/m.
    """

    margin = 4.0
    """Nearer than this to the inner skull (mm), boundary elements lose their accuracy."""

    def __init__(
        self,
        weights: np.ndarray,
        poles: np.ndarray,
        to_mni: np.ndarray,
        inner_skull: Surface,
        conductivities: tuple[float, ...],
    ) -> None:
        self.inner_skull, self.conductivities, self.to_mni = inner_skull, conductivities, to_mni
        self._from_mni, self._rotation = np.linalg.inv(to_mni), rotation(to_mni)
        self._poles = np.ascontiguousarray(poles.T)
        self._weights = np.ascontiguousarray(1e6 * weights.T)  # distances are in mm

    def depth(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the depth of MNI152 positions inside the inner skull, and its gradient."""
        return self.inner_skull.depth(positions)

    def gain(self, positions: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
        """Return (position, 3, channel) in V per A·m, for MNI152 positions.

        It is the weighted sum over poles r of (r - p) / |r - p|³.
        """
        points = apply(self._from_mni, positions).astype(dtype)
        poles, weights = (x.astype(dtype, copy=False) for x in (self._poles, self._weights))
        gain = np.empty((len(points), 3, weights.shape[1]), dtype)
        for start in range(0, len(points), 32):  # blocks that stay in the processor's cache
            fields = poles - points[start : start + 32, :, None]
            squares = np.einsum("pjv,pjv->pv", fields, fields)
            fields *= (1 / (squares * np.sqrt(squares)))[:, None]
            native = (fields.reshape(-1, len(weights)) @ weights).reshape(len(fields), 3, -1)
            gain[start : start + 32] = self._rotation @ native
        return gain


def template_head(electrodes: Coregistration, *, average: bool = True) -> BemHead:
    """Return the bundled head as seen by electrodes on its scalp. Those with one cap share it."""
    return _template_head(tuple(electrodes.positions.flat), average)


@lru_cache(maxsize=4)
def _template_head(coordinates: tuple[float, ...], average: bool) -> BemHead:
    model = template()
    nearest = model.scalp.nearest(np.reshape(coordinates, (-1, 3)))
    modes = np.einsum("ec,ecm->em", nearest.weights, model.modes[nearest.corners])
    weights = (modes - modes.mean(0) if average else modes) @ model.weights
    return BemHead(weights, model.poles, MNI305_TO_152, model.inner_skull, CONDUCTIVITIES)


def leadfield(
    info: "Info", positions: ArrayLike, *, reference: Literal["average", "infinity"] = "average"
) -> np.ndarray:
    """Return the potentials of unit dipoles in the bundled three-layer head.

    Parameters
    ----------
    info : mne.Info
        Every EEG channel needs a position; see :func:`coregister`.
    positions : array, shape (position, 3)
        MNI152 mm, inside the inner skull.
    reference : {"average", "infinity"}
        The mean of the channels, or that of the whole closed scalp, which stands for infinity.

    Returns
    -------
    ndarray, shape (channel, position, 3)
        V per A·m of moment along each MNI axis, for all EEG channels of ``info`` in order.
    """
    if reference not in ("average", "infinity"):
        raise StudyError(f'reference must be "average" or "infinity", not {reference!r}.')
    points = as_positions(positions)
    electrodes = coregister(info)
    if missing := unlocated(info, electrodes.ch_names):
        raise StudyError(
            f"A leadfield needs the position of every EEG channel, and {', '.join(missing)} "
            "have none. Drop them or give them another type."
        )
    depths = depth(points)
    if (depths <= 0).any():
        x, y, z = points[depths.argmin()]
        raise StudyError(
            f"{(depths <= 0).sum()} of {len(points)} positions lie outside the inner skull, such "
            f"as ({x:.0f}, {y:.0f}, {z:.0f}) by {-depths.min():.1f} mm. Positions are MNI152 mm."
        )
    if (depths < 2).any():
        warn(
            f"{(depths < 2).sum()} positions lie within 2 mm of the inner skull, where the "
            "boundary-element leadfield is inaccurate. "
            "Move them deeper."
        )
    head = template_head(electrodes, average=reference == "average")
    return head.gain(points).transpose(2, 0, 1)


def unlocated(info: "Info", names: list[str]) -> list[str]:
    """Return the EEG channels of ``info`` that are not among ``names``."""
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "eeg" and name not in names]
