"""The demo: simulate recordings once, then run their recipe like any other."""

import sys
from functools import partial
from pathlib import Path

from study._whole_run import run
from study.pipeline._constructors import from_recipe
from study.pipeline.output._folder import Folder, disk_errors
from study.pipeline.workers._executor import steady
from study.simulate._demo import compare_with_truth, write_demo


def run_demo(out: Path, jobs: int | None) -> None:
    """Write the demo's files into ``out`` unless they are there, and run them."""
    recipe = out / "study.toml"
    with disk_errors(out), steady():
        if not (out / "truth").exists():
            Folder(out).require_free([recipe.name])
            print("Simulating the recordings", file=sys.stderr)
        write_demo(out)
    run(from_recipe(recipe, out, {"jobs": jobs}), compare=partial(compare_with_truth, folder=out))
    print(f"To try other choices, edit the recipe and: study run {recipe}", file=sys.stderr)
