"""Dipole fits against mne.fit_dipole, in one head. Install numba: MNE is far slower without."""

from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np

from benchmarks._measure import Row, cpu_seconds, peak_mb
from study.anatomy import coregister, leadfield, load_cortex
from study.anatomy._frames import MNI305_TO_152, apply
from study.anatomy._head import _template_head
from study.anatomy._template import CONDUCTIVITIES, DATA
from study.dipfit import fit_dipoles


def bundled_bem() -> mne.bem.ConductorModel:
    """Return the bundled solution in MNE's form, which saves a minute of solving."""
    with np.load(DATA / "head.npz") as file:
        shells, triangles = file["shells"].astype(float) / 1000, file["triangles"].astype(int)
        rows = file["modes"] @ file["weights"]
    size = len(rows)
    common = {"tris": triangles, "np": size, "ntri": len(triangles), "coord_frame": 5}
    surfaces = [
        mne.surface.complete_surface_info({"id": kind, "sigma": sigma, "rr": rr, **common})
        for kind, sigma, rr in zip((4, 3, 1), CONDUCTIVITIES, shells, strict=True)
    ]
    solution = np.zeros((3 * size, 3 * size), np.float32)
    solution[:size, 2 * size :] = 4 * np.pi * rows
    return mne.bem.ConductorModel(
        is_sphere=False,
        surfs=surfaces,
        solution=solution,
        nsol=3 * size,
        bem_method=mne.io.constants.FIFF.FIFFV_BEM_APPROX_LINEAR,
        solver="mne",
        sigma=np.array(CONDUCTIVITIES),
        source_mult=np.ones(3),
        field_mult=np.ones(3),
    )


def compare(bem: mne.bem.ConductorModel, count: int) -> Row:
    rng, cortex = np.random.default_rng(0), load_cortex()
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    chosen = rng.choice(np.flatnonzero(cortex.parcel >= 0), count)
    maps = np.einsum("cpj,pj->cp", leadfield(info, cortex.vertices[chosen]), cortex.normals[chosen])
    maps = 1e-6 * (maps / maps.std(0) + 0.23 * rng.standard_normal(maps.shape))

    scalp = apply(np.linalg.inv(MNI305_TO_152), coregister(info).positions) / 1000
    sites = dict(zip(montage.ch_names, scalp, strict=True))
    evoked = mne.EvokedArray(maps, info).set_eeg_reference(projection=True, verbose="error")
    evoked.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    noise, found = mne.make_ad_hoc_cov(evoked.info, verbose="error"), {}
    same = mne.Transform("head", "mri")

    def ours() -> None:
        _template_head.cache_clear()  # Or the set-up for this cap would be remembered.
        found["ours"] = fit_dipoles(maps, info)

    def theirs(part: mne.Evoked = evoked) -> None:
        found["theirs"] = mne.fit_dipole(part, noise, bem, same, min_dist=4, verbose="error")[0]

    theirs(evoked.copy().crop(0, 0))  # imports and compiles
    times = cpu_seconds(ours, 3), cpu_seconds(theirs)
    fits = found["ours"]
    apart = fits[["x", "y", "z"]] - apply(MNI305_TO_152, 1000 * found["theirs"].pos)
    median = np.median(np.linalg.norm(apart, axis=1)[~fits.on_boundary])
    return Row(
        f"Dipoles for {count} maps of 64 channels",
        f"mne.fit_dipole, {'with' if find_spec('numba') else 'without'} numba",
        *times,
        peak_mb(ours),
        "Cortical dipoles with 5% of the variance in noise, in the bundled three-layer head. Both "
        f"times include set-up. The interior fits lie {median:.2f} mm apart (median).",
    )


def run(shared: Path | None) -> list[Row]:
    return [compare(bundled_bem(), 64 if find_spec("numba") else 16)]
