"""The commands and their flags."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from study import __version__
from study._errors import StudyError, did_you_mean

KNOWN = "known-effects"
REPRODUCTIONS = ("envtopo", "connectivity", "plv", "coherence", "segmentation", "calibration")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

RecipeFile = Annotated[Path, typer.Argument(metavar="RECIPE", help="The recipe, a TOML file.")]
Results = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The output folder. For NAME.toml: NAME-results, here."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Processes that compute. By default, as cores and memory allow."
    ),
]


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"study {__version__}")
        raise typer.Exit


@app.callback()
def _study(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """From a folder of EEG recordings to IC clusters, statistics and networks."""


def _out(recipe: Path, out: Path | None) -> Path:
    if out is not None:
        return out
    inside = (recipe.parent / "provenance.json").is_file()  # As the demo's recipe is.
    return recipe.parent if inside else Path(f"{recipe.stem}-results")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("study-demo"),
    jobs: Jobs = None,
) -> None:
    """Simulate a study with known sources, and take it through the whole chain."""
    from study.cli._demo import run_demo

    run_demo(out, jobs)


@app.command()
def init(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="A folder, a BIDS root or a .study.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The recipe to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented recipe for some recordings."""
    from study._files import write_bytes
    from study.io._init import draft_recipe
    from study.pipeline.output._folder import disk_errors
    from study.pipeline.workers._executor import steady

    out = out / "study.toml" if out.is_dir() else out
    if out.exists():
        raise StudyError(f"{out} exists. Move it, or give another name with --out.")
    with disk_errors(out), steady():
        write_bytes(draft_recipe(path, out.parent).encode(), out)
    typer.echo(f"Wrote {out}. Edit its design and analyses, then: study check {out}")


@app.command()
def keys(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A kind of analysis, or a table of a recipe."),
    ] = None,
) -> None:
    """Show the keys of a recipe, with their defaults and the values that they take."""
    from study.pipeline._reference import keys_text

    typer.echo(keys_text(name))


@app.command()
def check(recipe: RecipeFile, out: Out = None) -> None:
    """Validate a recipe; show subjects, cells, trial counts, and what a run would compute."""
    from study.core import Study

    typer.echo(Study.from_recipe(recipe, _out(recipe, out), progress=False).check())


@app.command()
def run(
    recipe: RecipeFile,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    subject: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only clean and decompose this subject.")
    ] = None,
    subject_index: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="The same by place, from 0: for job arrays."),
    ] = None,
) -> None:
    """Run a recipe, and write the report. What is cached is not computed again."""
    from study._platform import loaded
    from study.pipeline.workers._executor import head_start

    if subject is not None and subject_index is not None:
        raise StudyError("Give either --subject or --subject-index.")
    which, out = subject_index if subject is None else subject, _out(recipe, out)
    first = which is None and scheduler is None and not (out / "cache").exists()
    with head_start(jobs if first else 1), loaded("study._whole_run"):
        from study import _whole_run
        from study.pipeline._constructors import from_recipe

        _whole_run.run(from_recipe(recipe, out, {"jobs": jobs, "scheduler": scheduler}), which)


@app.command()
def export(
    folder: Results,
    dest: Annotated[Path, typer.Argument(metavar="DEST", help="A new or empty folder.")],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="The format: eeglab.")] = "eeglab",
) -> None:
    """Write a finished study as EEGLAB's .set files and .study."""
    from study.core import Study

    typer.echo(f"Wrote {Study.open(folder).export(dest, to)}")


@app.command()
def prune(folder: Results) -> None:
    """Delete the cached stages that the last run did not use."""
    from study.pipeline.output._folder import Folder, disk_errors

    output = Folder(folder)
    with disk_errors(folder):
        output.finished()
        with output.lock(typer.echo):
            count, size = output.prune()
    typer.echo(f"Deleted {count} cache entries, {size / 1e6:.1f} MB.")


@app.command()
def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help=f"{', '.join(REPRODUCTIONS)}; all; or {KNOWN}."),
    ] = None,
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help=f"The recordings' folder, for {KNOWN}.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder per simulation.")] = Path(
        "study-reproduce"
    ),
    quick: Annotated[bool, typer.Option("--quick", help="Smaller runs, rougher figures.")] = False,
    jobs: Jobs = None,
) -> None:
    """Run the papers' simulations, or look for known effects in public recordings."""
    names = (*REPRODUCTIONS, KNOWN)
    if name not in (None, "all", *names):
        raise StudyError(
            f'There is no reproduction "{name}".{did_you_mean(str(name), names)} '
            f"They are {', '.join(names)}."
        )
    if (name == KNOWN) != (data is not None):
        raise StudyError(
            f"Only {KNOWN} reads recordings, and it needs their folder: study reproduce {KNOWN} "
            "DATA. The manual's page on validation says where to get them."
        )
    from study.pipeline.output._folder import disk_errors
    from study.pipeline.workers._executor import default_jobs, steady
    from study.report._page import write_reproduction

    if data is not None:
        from study.reproduce._known_effects import as_text, run

        with disk_errors(out):
            outcome = run(data.expanduser(), out / KNOWN, quick=quick, jobs=jobs)
            write_reproduction(KNOWN, outcome, out / KNOWN)
        typer.echo(
            "\n\n".join([outcome.title, *outcome.paragraphs, as_text(outcome.tables[KNOWN])])
        )
        typer.echo(f"\nThe page is {out / KNOWN / 'report.html'}\n")
        return
    for paper in [name] if name in REPRODUCTIONS else REPRODUCTIONS:
        typer.echo(f"Simulating {paper} ...", err=True)
        module = import_module(f"study.reproduce._{paper}")
        with disk_errors(out), steady():
            (out / paper).mkdir(parents=True, exist_ok=True)
            outcome = module.run(quick=quick, jobs=jobs or default_jobs(1e9))
            write_reproduction(paper, outcome, out / paper)
        typer.echo("\n\n".join([outcome.title, *outcome.paragraphs]))
        typer.echo(f"\nThe page is {out / paper / 'report.html'}\n")
