import nibabel
import numpy as np
import pandas as pd
import pytest

from study import StudyError, StudyWarning
from study.anatomy import coregister, leadfield, load_atlas, load_cortex, region_at, regions
from study.anatomy._atlas import nearest_region
from study.anatomy._frames import MNI305_TO_152, apply, rotation
from study.anatomy._surface import Surface
from study.anatomy._template import DATA, depth, template
from tests._heads import NAMES, XYZ, apart, cap, mne_gain, placed, solved


def test_the_bundle_is_small_and_every_file_has_its_terms():
    assert sum(path.stat().st_size for path in DATA.iterdir()) < 15e6
    notice = (DATA / "NOTICE.md").read_text()
    assert all(path.name in notice for path in DATA.iterdir() if path.name != "NOTICE.md")
    licence = (DATA / "LICENSE-FreeSurfer.txt").read_text()
    assert licence.startswith("All or portions of this licensed product")


def test_shells_are_nested_and_hold_the_cortex():
    head = template()
    assert head.scalp.nearest(head.outer_skull.vertices).depth.min() > 2
    assert head.outer_skull.nearest(head.inner_skull.vertices).depth.min() > 2
    assert depth(load_cortex().vertices).min() > 4


def test_nearest_point_of_an_octahedron_on_a_face_an_edge_and_a_corner():
    from scipy.spatial import ConvexHull

    corners = np.vstack([np.eye(3), -np.eye(3)])
    faces = [f if np.linalg.det(corners[f]) > 0 else f[::-1] for f in ConvexHull(corners).simplices]
    nearest = Surface(corners, faces).nearest(
        np.array([[1.0, 1, 1], [1, 1, 0], [0, 0, -3], [0.1, 0.1, 0.1]])
    )
    expected = [[1 / 3] * 3, [0.5, 0.5, 0], [0, 0, -1], [1 / 3] * 3]
    np.testing.assert_allclose(nearest.points, expected, atol=1e-12)
    np.testing.assert_allclose(nearest.depth, [-2 / 3**0.5, -(0.5**0.5), -2, 0.7 / 3**0.5])


@pytest.mark.parametrize(
    ("grade", "median", "worst"),
    [(3, 0.15, 0.3), pytest.param(4, 0.005, 0.01, marks=pytest.mark.slow)],
)
def test_leadfield_equals_that_of_mne(grade, median, worst):
    """The bundle has grade 4. Grade 3 is quick and coarse, but shows units, signs and axes."""
    back = np.linalg.inv(MNI305_TO_152)
    points = load_cortex().vertices[::200]
    points = points[depth(points) > (15 if grade == 3 else 0)]
    with np.load(DATA / "head.npz") as file:
        bem = solved(file["shells"], file["triangles"], grade)
    info = placed(NAMES, apply(back, coregister(cap()).positions))
    expected = mne_gain(info, bem, apply(back, points)) @ rotation(MNI305_TO_152).T
    error = np.linalg.norm(leadfield(cap(), points) - expected, axis=(0, 2))
    error /= np.linalg.norm(expected, axis=(0, 2))
    assert np.median(error) < median
    assert error.max() < worst


def test_the_reference_at_infinity_does_not_depend_on_the_cap():
    source = [[20, -30, 40]]
    full = leadfield(cap(), source, reference="infinity")
    np.testing.assert_allclose(full - full.mean(0), leadfield(cap(), source), atol=1e-3)
    part = leadfield(cap(names=NAMES[:20]), source, reference="infinity")
    np.testing.assert_allclose(part, full[:20], atol=1e-3)
    assert full[:, 0, 2].mean() > 0  # A cap covers the top, towards which this dipole points.


def test_leadfield_refuses_what_it_cannot_compute():
    with pytest.raises(StudyError, match="outside the inner skull"):
        leadfield(cap(), [[0, 0, 0], [0, 0, 95]])
    with pytest.raises(StudyError, match="finite"):
        leadfield(cap(), [[0, np.nan, 0]])
    with pytest.warns(StudyWarning, match="within 2 mm"):
        leadfield(cap(), 0.99 * template().inner_skull.vertices[:1])
    info = cap()
    info["chs"][0]["loc"][:] = np.nan
    with pytest.raises(StudyError, match="Fp1"):
        leadfield(info, [[0, 0, 0]])


def test_regions_match_the_reference(shared):
    expected = pd.read_csv(shared / "reference/anatomy/roi76.tsv", sep="\t")
    assert list(regions().index) == list(load_atlas().names) == list(expected.roi_name)
    np.testing.assert_allclose(regions()[XYZ], expected[XYZ], atol=0.11)
    volumes = np.bincount(load_atlas().volume.ravel())[1:] / 1000
    np.testing.assert_allclose(volumes, expected.volume_cm3, atol=0.006)


def test_region_at_names_known_places_and_equals_a_full_search():
    found = region_at([[-7, -80, 27], [40, -8, 52], [-12, -18, 8]])
    assert list(found.region) == ["Cuneus_L", "Precentral_R", "UpperBasal_L"]
    assert not found.distance.any()
    atlas = load_atlas()
    voxels = apply(atlas.affine, np.argwhere(atlas.volume))
    for point in ([25.2, -60.1, -45.3], [-25.4, -15.2, 30.1], [200.3, 0.1, -150.2]):
        distances, row = apart(voxels, point), region_at(point).iloc[0]
        assert row.distance == pytest.approx(distances.min())
        assert row.region == atlas.names[atlas.volume[atlas.volume > 0][distances.argmin()] - 1]


def test_a_search_for_a_region_gives_up_only_beyond_its_limit():
    point = np.array([25.2, -60.1, -45.3])
    row = tuple(region_at(point).iloc[0])
    assert nearest_region(load_atlas(), point, within=row[1]) == row
    assert nearest_region(load_atlas(), point, within=row[1] / 3) == ("", np.inf)


def test_own_atlas(tmp_path):
    volume = np.zeros((6, 6, 6), np.float32)
    volume[0], volume[2], volume[3], volume[5] = 2001, 7, 8, 9
    path = tmp_path / "atlas.nii.gz"
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([-2.0, 2, 2, 1])), path)
    (tmp_path / "labels.tsv").write_text("index\tname\n2001\tfront part\n7\tback\n8\tback\n")
    atlas = load_atlas(path, tmp_path / "labels.tsv")
    assert atlas.names == ("front part", "back")
    assert list(atlas.volume[:, 0, 0]) == [1, 0, 2, 2, 0, 0]
    assert atlas.mask[5].all()
    assert region_at([-10, 0, 0], atlas).iloc[0].tolist() == ["back", 4.0]
    assert load_atlas(path).names == ("7", "8", "9", "2001")
    nibabel.save(nibabel.Nifti1Image(volume / 10, np.eye(4)), path)
    with pytest.raises(StudyError, match="whole numbers"):
        load_atlas(path)
    with pytest.raises(StudyError, match="cannot be read"):
        load_atlas(tmp_path / "absent.nii")


def test_cortex_has_its_parcels_in_their_places():
    cortex = load_cortex()
    parcels = cortex.parcels
    assert (len(parcels), parcels.macro_region.nunique()) == (148, 14)
    assert np.bincount(cortex.parcel + 1).min() >= 13
    assert ((parcels.x < 0) == (parcels.hemi == "lh")).all()
    assert region_at(parcels.loc["G_precuneus-rh", XYZ]).region[0] == "Precuneus_R"
    assert cortex.normals[cortex.vertices[:, 2].argmax(), 2] > 0.9


def test_parcels_agree_with_a_native_annotation(shared):
    with np.load(shared / "reference/anatomy/ref_destrieux_fsaverage5.npz") as file:
        native = np.concatenate([file["lh"], file["rh"]])
    table = pd.read_csv(shared / "reference/anatomy/destrieux_to_macro14.tsv", sep="\t")
    parcel = load_cortex().parcel
    assert (table.annot_index.to_numpy()[parcel] == native)[parcel >= 0].mean() > 0.9
