import contextlib
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest

from study import Study
from study.cli import main
from tests import tiny


@pytest.fixture
def study(monkeypatch, capsys, tmp_path):
    """Run a command in this process; return its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["study", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return call


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "study", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "reproduce" in done.stdout and "typer" in loaded
    assert not loaded & {"numpy", "scipy", "pandas", "mne", "matplotlib", "xarray"}


def test_a_swallowed_ctrl_c_still_ends_the_command(study, monkeypatch):
    def deaf(*_, **__):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        for _ in range(600):
            time.sleep(0.1)

    monkeypatch.setattr("study.pipeline._constructors.from_recipe", deaf)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert study("run", "study.toml", "--jobs", 1)[0] == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_from_a_folder_to_a_report(study, tmp_path):
    recipe = tiny.write_study(tmp_path / "my study")
    assert study("init", recipe.parent / "data")[0] == 0
    assert study("check", "study.toml")[0] == 0
    assert study("init", recipe.parent / "data") == (
        1,
        "Error: study.toml exists. Move it, or give another name with --out.\n",
    )
    status, text = study("check", recipe)
    assert status == 0 and "will run for all subjects" in text
    status, text = study("run", recipe, "--jobs", 1)
    assert status == 0 and "report.html" in text
    out = tmp_path / "study-results"
    assert "Pz" in (out / "report.html").read_text(encoding="utf-8")
    assert {path.suffix for path in (out / "figures").iterdir()} == {".png", ".svg"}
    assert "will run" not in study("check", recipe)[1]
    assert study("prune", out) == (0, "Deleted 0 cache entries, 0.0 MB.\n")
    assert study("export", out, "--to", "eeglab", "matlab")[0] == 0
    assert len(list((tmp_path / "matlab").rglob("*.set"))) == 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "none.toml"], "none.toml: there is no such recipe"),
        (["prune", "."], "not a study's output folder"),
        (["export", ".", "--to", "eeglab", "x"], "not a study's output folder"),
        (["reproduce", "envtop"], 'Did you mean "envtopo"'),
    ],
)
def test_errors_are_one_line(study, arguments, words):
    status, text = study(*arguments)
    assert status == 1 and words in text and text.count("\n") == 1


def test_demo_replaces_no_file(study, tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    assert study("demo", "--out", ".")[0] == 1
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.slow
def test_killed_commands_leave_no_worker_and_resume(tmp_path):
    from study.simulate import Source, simulate_study

    sources = [Source("left", (-38, -22, 52)), Source("right", (38, -22, 52))]
    analyses = '[analyses.power]\nkind = "ersp"\ncontrast = "deviant - standard"\n'
    recipe = simulate_study(sources, subjects=6, n_trials=15).write(tmp_path, analyses=analyses)
    command = [sys.executable, "-m", "study", "run", recipe, "--jobs", "2", "--out"]
    # Tests that a shell runs in the background would pass on that Ctrl-C is to be ignored.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    start = time.perf_counter()
    subprocess.run([*command, tmp_path / "calm"], check=True)
    moments = np.random.default_rng(0).uniform(0.1, 0.4, 20) * (time.perf_counter() - start)
    for number, moment in enumerate(moments):
        run = psutil.Popen([*command, tmp_path / "out"], start_new_session=True, preexec_fn=heed)
        with contextlib.suppress(psutil.TimeoutExpired):
            run.wait(moment)
            break
        workers = run.children()
        if number % 4 == 3:
            os.killpg(run.pid, signal.SIGINT)
            assert run.wait(60) != 0
        else:
            run.kill()
        alive = psutil.wait_procs([run, *workers], timeout=20)[1]
        assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
    subprocess.run([*command, tmp_path / "out"], check=True)
    found, calm = (Study.open(tmp_path / name) for name in ("out", "calm"))
    assert found.components.equals(calm.components)
    assert found.results["power"].data.identical(calm.results["power"].data)
