import shutil

import pytest
import xarray as xr

from study import Study, StudyError
from study.analysis._kinds import kinds
from study.pipeline import _session
from study.pipeline.output._folder import Folder
from tests import tiny

SPECTRUM = '[analyses.power]\nkind = "spectrum"\nsources = "sensors"\n'
DRAWN = {"netcdf": 1, "tables": 1, "figures": 1, "outputs": 1}


def rerun(make, out, **options):
    before = tiny.entries(out)
    make(**options).run()
    return tiny.computed(out, before)


def test_second_run_computes_and_rewrites_nothing(make, out):
    make().run()
    written = (out / "report.html").stat().st_mtime_ns
    assert make().check().stages["to_run"].sum() == 0
    assert rerun(make, out) == {}
    assert (out / "report.html").stat().st_mtime_ns == written


def test_changed_analysis_reruns_only_itself(make, out, recipe):
    recipe.write_text(tiny.RECIPE + SPECTRUM)
    make().run()
    recipe.write_text(tiny.RECIPE + 'correction = "max"\n' + SPECTRUM)
    states = make().check().stages.set_index("stage")["state"].to_dict()
    assert states == {"clean": "cached", "wave": "will run", "power": "cached"}
    assert rerun(make, out) == {"analyses": 1, **DRAWN}


@pytest.mark.parametrize("number", [1, 9], ids=["changed", "added"])
def test_one_recording_reruns_one_subject(make, out, recipe, number):
    make().run()
    tiny.add_subject(recipe.parent, number, seed=99)
    assert make().check().stages["state"][0] == f"will run for s{number}"
    stages = dict.fromkeys(["scan", "clean", "trials", "measures", "eyes", "analyses"], 1)
    assert rerun(make, out) == stages | DRAWN


def test_another_design_leaves_the_cleaning(make, out):
    make().run()
    design = {"kind": {"a": {"event": "b"}, "b": {"event": "a"}}}
    assert rerun(make, out, design=design) == {"measures": 4, "eyes": 4, "analyses": 1, **DRAWN}
    assert Study.open(out).results["wave"].table["effect"][0] < 0


def test_new_method_version_reruns_its_stage(make, out, monkeypatch):
    make().run()
    monkeypatch.setattr(kinds()["erp"], "version", 999)
    assert rerun(make, out) == {"analyses": 1}  # It came out the same, so nothing follows.
    monkeypatch.setitem(_session.VERSIONS, "clean", 999)
    assert rerun(make, out) == {"clean": 4}


def test_moving_everything_invalidates_nothing(make, recipe, tmp_path):
    make().run()
    moved = shutil.copytree(recipe.parent, tmp_path / "déplacé ici")
    shutil.rmtree(recipe.parent)
    before = tiny.entries(moved / "out")
    Study.from_recipe(moved / "study.toml", moved / "out", jobs=1, progress=False).run()
    Study.open(moved / "out", jobs=1, progress=False).erp("b - a", sources="sensors")
    assert tiny.computed(moved / "out", before) == {}


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [flip, lambda p: p.write_bytes(b""), lambda p: p.unlink()])
def test_damaged_cache_is_recomputed(make, out, harm):
    expected = make().run().results["wave"].data
    for stage in (out / "cache").glob("*/"):
        first, *others = sorted(stage.iterdir())
        harm(max(first.rglob("*.*"), key=lambda path: path.stat().st_size))
        for other in others[:1]:
            harm(other / "manifest.json")
    xr.testing.assert_identical(make().run().results["wave"].data, expected)
    assert make().check().stages["to_run"].sum() == 0


def test_prune_keeps_what_the_last_run_used(make, out, recipe):
    make().run()
    make(epochs={"window": [-0.1, 0.5]}).run()
    (foreign := out / "cache" / "clean" / "mine").mkdir()
    count, size = Folder(out).prune()
    assert count == 4 + 4 + 4 + 1 + len(DRAWN) and size > 0 and foreign.exists()
    assert rerun(make, out, epochs={"window": [-0.1, 0.5]}) == {}


def test_a_recording_that_changes_during_a_run_is_noticed(make, recipe):
    with make()._workspace.running() as runner:
        session = next(iter(runner.sessions.values()))
        before = session.cleaned()
        assert session.cleaned() is before
        tiny.recording(99).save(session.recordings[0].paths[0], overwrite=True)
        assert session.cleaned().digest != before.digest


def test_an_edit_of_a_linked_result_does_not_pass_for_the_cached_one(make, out, monkeypatch):
    monkeypatch.setattr("study.pipeline.output._folder._LARGE", 0)
    expected, published = make().run().results["wave"].data, out / "results" / "wave.nc"
    assert published.stat().st_nlink == 2
    with published.open("r+b") as file:
        file.write(b"edited")
    xr.testing.assert_identical(make().run().results["wave"].data, expected)
    [kept] = (out / "previous" / "results").iterdir()
    assert kept.read_bytes().startswith(b"edited")


def test_a_recording_that_was_opened_before_is_as_if_newly_read(make):
    with make()._workspace.running() as runner:
        recording = next(iter(runner.inputs.recordings.values()))[0]
        first = recording.load()
        events, samples = first.events.copy(), first.inst.get_data()
        first.inst.load_data().apply_function(lambda signal: 0 * signal).info["bads"] = ["Cz"]
        first.events["event"] = "other"
        again = recording.load()
    assert again.events.equals(events) and not again.inst.info["bads"]
    assert samples.any() and (again.inst.get_data() == samples).all()


def test_check_writes_nothing(make, out):
    check = make().check()
    assert check.subjects["b"].tolist() == [10] * 4 and "kind (within subjects)" in str(check)
    assert check.seconds > 0 and not out.exists()


def test_job_array_prepares_the_whole_run(make, out):
    for number in range(3):
        make().run(subject=number)
    make().run(subject="s3")
    assert not (out / "report.html").exists()
    assert "clean" not in rerun(make, out)
    with pytest.raises(StudyError, match="no subject"):
        make().run(subject=4)
