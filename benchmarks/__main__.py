"""Run every benchmark beside its peer, on one thread, and write the manual's tables.

``python -m benchmarks NAME ...`` runs some of them, and replaces only their tables.
"""

import os

for _variable in (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ[_variable] = "1"
os.environ.setdefault("MNE_LOGGING_LEVEL", "ERROR")

import importlib  # noqa: E402
import platform  # noqa: E402
import re  # noqa: E402
import sys  # noqa: E402
from importlib import metadata  # noqa: E402
from pathlib import Path  # noqa: E402

import threadpoolctl  # noqa: E402

from benchmarks._measure import Row  # noqa: E402

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
HEAD = (
    "| Task | Peer | Ours (s) | Peer (s) | Ratio | Our peak (MB) | Method |\n"
    "|---|---|--:|--:|--:|--:|---|"
)


def line(row: Row) -> str:
    numbers = f"{row.ours:.3g} | {row.theirs:.3g} | **{row.theirs / row.ours:.3g}**"
    return f"| {row.task} | {row.peer} | {numbers} | {row.peak_mb:.0f} | {row.method} |"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    packages = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "mne"))
    kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    if kernels:  # They can change a time by half.
        packages += f", OpenBLAS with {' and '.join(sorted(kernels))} kernels"
    return (
        f"{found[1] if found else platform.processor()}, {os.cpu_count()} cores. "
        f"Python {platform.python_version()}, {packages}."
    )


def with_table(page: str, name: str, table: str) -> str:
    """Put ``table`` between a benchmark's marks, which are added if the page lacks them."""
    start, end = f"<!-- {name} -->\n", "<!-- end -->\n"
    if start not in page:
        page += f"\n## {name}\n\n{start}{end}"
    before, _, rest = page.partition(start)
    return f"{before}{start}\n{table}\n\n{end}{rest.partition(end)[2]}"


def main(chosen: list[str]) -> None:
    names = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    names.sort(key=lambda name: name not in ("scale", "whole_job"))
    if unknown := set(chosen) - set(names):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. They are {', '.join(names)}.")
    shared: Path | None = Path(os.environ.get("STUDY_SHARED", HERE.parents[1] / "shared"))
    if not (shared / "data").is_dir():
        print(
            "STUDY_SHARED does not hold the real data: the benchmarks that need them are left out, "
            "and the manual is not changed."
        )
        shared = None
    for name in chosen or names:
        rows = importlib.import_module(f"benchmarks.bench_{name}").run(shared)
        table = "\n".join([HEAD, *map(line, rows)])
        table += f"\n\n`python -m benchmarks {name}`, on {hardware()}"
        print(table, flush=True)
        # Without the real data a table may be incomplete, and must not replace a whole one.
        if shared:
            page = PAGE.read_text(encoding="utf-8")
            PAGE.write_text(with_table(page, name, table), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
