"""The whole eegmmidb run against release 0.1.0, its unchanged rerun, and one more contrast."""

import compileall
import subprocess
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean

from benchmarks._measure import Row, command
from benchmarks.bench_small import further_contrast
from study import Study

RELEASE = "76437c234ec8e69f334b37872b43ff60e35bd596"
ROOT = Path(__file__).parents[1]
TURNS = 3


def unpack_release(folder: Path) -> Path:
    archive = folder / "release.zip"
    subprocess.run(["git", "archive", "-o", archive, RELEASE, "study"], cwd=ROOT, check=True)
    with zipfile.ZipFile(archive) as file:
        file.extractall(folder / "release")
    return folder / "release"


def run(shared: Path | None) -> list[Row]:
    if shared is None:
        return []
    recipe = shared.resolve() / "recipes" / "eegmmidb.toml"
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        folder = Path(name)
        sources = {"now": ROOT, "then": unpack_release(folder)}
        for source in sources.values():
            compileall.compile_dir(source / "study", quiet=1)

        def whole(which: str, out: str) -> tuple[float, ...]:
            options = ("--out", folder / out, "--jobs", 1)
            return command("run", recipe, *options, source=sources[which])[1:]

        def both(order: list[str], turn: int) -> dict[str, tuple[float, ...]]:
            found = {}
            for which in order:
                found[which] = whole(which, out := f"{which}-{order[0]}-{turn}")
                if which == "now":
                    found["again"] = whole(which, out)
            return found

        # A machine's speed drifts, and falls when the other core is busy. So two processes run
        # both versions at the same time, in opposite orders.
        orders = [["now", "then"], ["then", "now"]]
        turns = [list(pool.map(both, orders, [turn] * 2)) for turn in range(TURNS)]
        opened = Study.open(folder / "now-now-0", jobs=1, progress=False)
        more = further_contrast("ERSP of eegmmidb's clusters", opened.ersp, "left", "right")

    def row(task: str, peer: str, ours: str, theirs: str, method: str) -> Row:
        times = [[fmean(one[key][0] for one in turn) for key in (ours, theirs)] for turn in turns]
        shares = [a / b for a, b in times]
        method += f" The worst of {TURNS} turns, in which ours took "
        method += f"{', '.join(f'{share:.1%}' for share in shares)} of the peer's time."
        peak = max(one[ours][1] for turn in turns for one in turn)
        return Row(task, peer, *times[shares.index(max(shares))], peak, method.strip())

    method = (
        "`study run --jobs 1`, with the same libraries. A turn is the mean of two processes that "
        "run both versions at once, in opposite orders. Today's run also checks the findings "
        "against the eyes, power and time reversal, and draws more figures."
    )
    rerun = "eegmmidb, unchanged rerun"
    return [
        row("eegmmidb, files to report", "release 0.1.0", "now", "then", method),
        row(rerun, "the first run of 0.1.0", "again", "then", "A new process, with its imports."),
        row(rerun, "today's first run", "again", "now", ""),
        more,
    ]
