"""The command itself: workers, reruns, many subjects and one long recording.

Each figure is of a new process. Memory is the largest resident size of any one process.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from benchmarks._measure import Row
from study.simulate import ERP, Link, Source, simulate_study

TURNS = 3
SOURCES = [
    Source("frontal", (-20, 30, 42), erps=[ERP(0.3, {"deviant": 50})]),
    Source("left", (-38, -22, 52)),
    Source("right", (38, -22, 52)),
    Source("parietal", (6, -60, 45)),
    Source("occipital", (-30, -82, 15)),
]
ANALYSES = "".join(
    f'[analyses.{kind}]\nkind = "{kind}"\ncontrast = "deviant - standard"\n'
    for kind in ("envtopo", "ersp", "network")
)
# A process inherits the peak size of the one that started it, so a small one stands between.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*arguments: object) -> tuple[float, float, float]:
    """Run ``study``; return wall seconds, CPU seconds and peak MB."""
    line = [sys.executable, "-c", MEASURED, sys.executable, "-m", "study", *map(str, arguments)]
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(line, capture_output=True, text=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(done.stderr)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return wall, cpu, int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3)


def workers(shared: Path, folder: Path) -> list[Row]:
    recipe = shared / "recipes" / "eegmmidb.toml"
    # A machine's speed drifts, so the runs take turns.
    runs = np.array(
        [
            [command("run", recipe, "--out", folder / f"{turn}-{n}", "--jobs", n) for n in (1, 2)]
            for turn in range(TURNS)
        ]
    )
    again = command("run", recipe, "--out", folder / "0-2", "--jobs", 2)
    one, two = np.median(runs, axis=0)
    ratios = ", ".join(f"{ratio:.2f}" for ratio in runs[:, 0, 0] / runs[:, 1, 0])
    wall = (
        f"Wall time of `study run`, from files to report; {two[1]:.0f} CPU s against {one[1]:.0f}. "
        f"Medians of {TURNS} pairs of runs, whose ratios are {ratios}."
    )
    cpu = f"Wall time: {again[0]:.1f} s against {one[0]:.0f} s, or {two[0]:.0f} s with two workers."
    return [
        Row("eegmmidb, two workers", "one worker", two[0], one[0], runs[..., 2].max(), wall),
        Row("eegmmidb, unchanged rerun", "first run", again[1], one[1], again[2], cpu),
    ]


def subjects(folder: Path) -> list[Row]:
    links, found = [Link("occipital", "frontal", {"deviant": 0.7})], []
    for count, workers in ((12, [1]), (120, [1, 2])):
        simulation = simulate_study(SOURCES, links, subjects=count, n_trials=20)
        recipe = simulation.write(folder / str(count), analyses=ANALYSES)
        found += [
            command("run", recipe, "--out", recipe.parent / f"out{n}", "--jobs", n) for n in workers
        ]
    few, one, two = found
    method = (
        "Simulated, 32 channels, 40 trials; ICA chain, envtopo, ERSP, network and report. "
        f"The peak at 12 subjects is {few[2]:.0f} MB."
    )
    return [
        Row("120 subjects", "10 × 12 subjects", one[1], 10 * few[1], one[2], method),
        Row("120 subjects, two workers", "one worker", two[0], one[0], two[2], "Wall time."),
    ]


def long_recording(folder: Path) -> Row:
    montage = mne.channels.make_standard_montage("biosemi128")
    info = mne.create_info(montage.ch_names, 1000.0, "eeg").set_montage(montage)
    rng, n_times = np.random.default_rng(0), 3_600_000
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    mixing = 2e-6 * np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 0.03)
    data = np.empty((128, n_times))
    for start in range(0, n_times, 60_000):
        sources = rng.standard_normal((128, 60_000), np.float32)
        sources *= np.repeat(rng.lognormal(0, 0.5, (128, 300)), 200, axis=1)
        data[:, start : start + 60_000] = mixing @ sources
    raw = mne.io.RawArray(data, info).set_annotations(
        mne.Annotations(np.arange(2, 3598, 3), 0, "a")
    )
    raw.save(folder / "long_raw.fif")
    del raw, data
    recipe = folder / "long.toml"
    recipe.write_text(
        '[data]\nfiles = "{subject}_raw.fif"\n[epochs]\nwindow = [-0.2, 0.8]\n'
        "[components]\nmin_brain = 0\nmax_rv = 1\n[cluster]\nk = 10\n"
        '[analyses.wave]\nkind = "erp"\n'
    )
    _, cpu, peak = command("run", recipe, "--out", folder / "long", "--jobs", 1)
    method = "Synthetic, 3.7 GB as float64; cleaning, ICA, dipoles, ERP, report."
    return Row("One hour, 128 channels, 1,000 Hz", "its duration", cpu, 3600, peak, method)


def run(shared: Path | None) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [
            *(workers(shared, folder) if shared else []),
            *subjects(folder),
            long_recording(folder),
        ]
