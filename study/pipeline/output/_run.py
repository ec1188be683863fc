"""A whole run: every analysis of the recipe, then the files of the output folder."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from study import __version__
from study._errors import StudyError
from study._files import read_json, write_json
from study._messages import by_weight, merged
from study._platform import file_stem
from study._sessions import session_names
from study.analysis._result import Result, read_result
from study.cluster._curation import template
from study.io._tables import write_table
from study.pipeline._components import COLUMNS, for_users, with_clusters
from study.pipeline._doubt import with_doubt
from study.pipeline._results import as_netcdf, stored_result, stored_table
from study.pipeline._runner import CLUSTER_COLUMNS, OnDisk, Runner
from study.pipeline._session import Request, Session
from study.pipeline._store import Entry, Store
from study.pipeline.output import _tables
from study.pipeline.output._curation import decided, starting_point
from study.pipeline.output._folder import Folder
from study.pipeline.output._summary import Summary
from study.pipeline.workers._stage_runs import describe_failure, named

_TABLES = ("subjects", "trials", "components", "clusters")
_FIGURES, _RESULT_TABLES = "Figures", "Tables"


@dataclass(frozen=True)
class Painter:
    """The report's functions, handed down from the layer that has them."""

    version: int
    draw_result: Callable[..., None]
    draw_clusters: Callable[..., None]
    draw_subject: Callable[..., None]
    write_report: Callable[..., None]


def wants_clusters(runner: Runner) -> bool:
    """Tell whether a whole run takes the ICA chain to its end."""
    recipe = runner.recipe
    analyses = recipe.parsed_analyses.values()
    if not analyses and not runner.plan.averaged:
        return True
    asked = [
        "cluster",
        "dipoles",
        *(() if recipe.components.must_remove else ("ica", "components")),
    ]
    idle = {"reuse", "eyes", "remove", "remove_above"}
    stated = any(getattr(recipe, table).model_fields_set - idle for table in asked)
    return stated or any(analysis.source_model() == "ica" for analysis in analyses)


def validate(runner: Runner) -> list[str]:
    """Raise for all that can be known to fail, and return the analyses in a workable order."""
    plan, analyses = runner.plan, runner.recipe.parsed_analyses
    if plan.has_sessions and "sessions" in map(str.casefold, analyses):
        raise StudyError('The name "sessions" is taken by another table. Choose another one.')
    for design in designs_in_use(runner):
        plan.selection(design)
    # Those that need no clusters come first: workers can be at them while ICs are clustered.
    order = plan.in_order(analyses, sorted(analyses, key=lambda n: analyses[n].uses_clusters()))
    for name in order:
        plan.check(analyses[name], name)
    if wants_clusters(runner):
        plan.check_ica()
        _ = runner.curation
    return order


def designs_in_use(runner: Runner) -> list[str | None]:
    """Return the designs' names, the main one (None) first unless it is unstated and unused."""
    recipe = runner.recipe
    used = [
        analysis.design for analysis in recipe.parsed_analyses.values() if analysis.source_model()
    ]
    main = recipe.design or None in used or not recipe.designs or recipe.cluster.trial_features
    return [*([None] if main else []), *recipe.designs]


def expected_files(runner: Runner) -> list[str]:
    """Return the names that a run will publish, apart from its figures."""
    names = ["report.html", "methods.md", "summary.json", *(f"tables/{n}.tsv" for n in _TABLES)]
    if runner.plan.has_sessions:
        names.append("tables/sessions.tsv")
    for name in runner.recipe.analyses:
        names += [f"tables/{file_stem(name)}.tsv", _result_file(name)]
    return names


def run_all(
    runner: Runner, order: list[str], painter: Painter, compare: Callable[[Summary], Any] | None
) -> dict[str, Path]:
    """Compute everything, in the order that `validate` gave.

    Returns the cache's file for each name to publish.
    """
    analyses = runner.recipe.parsed_analyses
    chain, designs = wants_clusters(runner), designs_in_use(runner)
    runner.prepare(list(analyses.values()), ica=chain)
    for design in designs:
        runner.reasons(design)
    failures = {f"subject {name}": cause for name, cause in runner.failed.items()}
    components, clustering, results = pd.DataFrame(columns=COLUMNS), None, {}
    for name in order[:1]:
        runner.start_parts(analyses[name], name)
    if chain:
        components = runner.components()
        try:
            clustering = runner.clustering()
            results[_result_file("clusters")] = as_netcdf(runner.store, clustering)
            components = with_clusters(components, clustering.record["members"])
        except Exception as error:
            failures["clusters"] = describe_failure(error)
    for name in order[1:]:
        runner.start_parts(analyses[name], name)
    if clustering:
        runner.stage_runs.ahead(
            _FIGURES, _result_figures(runner, painter, {"clusters": clustering})
        )
    entries: dict[str, Entry] = {}
    for name in order:
        needed = runner.plan.dependencies(analyses[name], analyses, name)
        try:
            if lacking := [other for other in needed if other not in entries]:
                raise StudyError(f"It needs {lacking[0]}, which failed.")
            entry = runner.analyse(analyses[name], name, {n: entries[n] for n in needed})
            runner.stage_runs.ahead(_FIGURES, _result_figures(runner, painter, {name: entry}))
            results[_result_file(name)] = as_netcdf(runner.store, entry)
            entries[name] = entry
        except Exception as error:
            failures[f"analysis {name}"] = describe_failure(error)
    entries = {name: entries[name] for name in analyses if name in entries}
    summary = _summarise(runner, components, clustering, entries, failures)
    if compare is not None and not failures:
        summary.comparisons = compare(summary)
    stored = entries | ({"clusters": clustering} if clustering else {})
    outputs = _outputs(runner, summary, stored, painter)
    return outputs.files() | dict(sorted(results.items()))


def _result_file(name: str) -> str:
    return f"results/{file_stem(name)}.nc"


def _summarise(
    runner: Runner,
    components: pd.DataFrame,
    clustering: Entry | None,
    entries: Mapping[str, Entry],
    failures: dict[str, str],
) -> Summary:
    designs = designs_in_use(runner)
    methods, works = _tables.subject_methods(runner, components)
    warnings = runner.warnings()
    warnings += [text for design in designs for text in _tables.loss_warnings(runner, design)]
    if clustering:
        count = len(clustering.record["clusters"])
        methods[-1] += f" {clustering.record['methods']} There were {count} clusters."
        works += clustering.record["references"]
        warnings += clustering.record["warnings"]
    for name, entry in entries.items():
        methods.append(f"{name}: {entry.record['methods']}")
        works += entry.record["references"]
    return Summary(
        name=runner.recipe.name,
        recipe=runner.recipe.stated(),
        designs={design or "": runner.design(design).table() for design in designs},
        subjects=_tables.subject_table(runner, components, designs[0]),
        trials=pd.concat(
            [_tables.dropped_trials(runner, design) for design in designs], ignore_index=True
        ),
        components=for_users(components),
        clusters=clustering.record["clusters"]
        if clustering
        else pd.DataFrame(columns=CLUSTER_COLUMNS),
        warnings=warnings,
        result_warnings=merged(
            {name: by_weight(entry.record["warnings"])[0] for name, entry in entries.items()}
        ),
        failures=failures,
        methods=methods,
        references=sorted(set(works)),
        versions=_tables.versions(),
        sessions=_tables.session_table(runner, components, designs[0]),
        results=OnDisk({name: entry.folder for name, entry in entries.items()}, stored_result),
    )


def _plain(summary: Summary) -> dict[str, Any]:
    return {
        field.name: getattr(summary, field.name)
        for field in fields(summary)
        if field.name != "results"
    }


def _draw_result(store: Store, key: Any, draw: Any, name: str, home: Path) -> Entry:
    return store.get("figures", key, lambda to: draw(replace(stored_result(home), name=name), to))


def _write_table(store: Store, result: Entry) -> Entry:
    def compute(folder: Path) -> None:
        write_table(stored_table(result.folder), folder / "table.tsv")

    return store.get("tables", [__version__, result.digest], compute)


def _result_figures(
    runner: Runner, painter: Painter, stored: Mapping[str, Entry]
) -> dict[str, Any]:
    tasks = {}
    for name, entry in stored.items():
        draw = painter.draw_clusters if name == "clusters" else painter.draw_result
        key = [[__version__, painter.version], name, entry.digest]
        tasks[f"result {name}"] = partial(_draw_result, runner.store, key, draw, name, entry.folder)
    return tasks


def _activity(session: Session, request: Request, ics: list[int]) -> xr.DataArray:
    """Return some ICs' single trials in microvolts, in the order in which they were recorded."""
    epochs, rows, _ = session.epochs(request)
    order = np.lexsort([rows[name].to_numpy(float) for name in ("epoch", "onset", "recording")])
    values = session.activations(ics, epochs).data
    values = values if (np.diff(order) > 0).all() else values[order]
    values *= 1e6
    return xr.DataArray(values, {"ic": ics, "time": epochs.times}, ("trial", "ic", "time"))


def _draw_session(
    session: Session, key: Any, draw: Any, table: pd.DataFrame, request: Request | None
) -> Entry:
    dipoles, ics = session.dipoles(), table["ic"][table["kept"] | (table["doubt"] > 0)].tolist()
    inputs = [key, table, session.decomposition().digest, dipoles.digest]
    shown = None
    if request is not None and ics and len(session.usable(request)):
        shown = replace(request, model={session.name: ics})
        inputs += [session.identity(shown), shown.selection, asdict(shown.grid)]

    def compute(folder: Path) -> None:
        activity = None if shown is None else _activity(session, shown, ics)
        draw(table, session.components(), dipoles.record.attrs, activity, folder)

    return session.store.get("figures", inputs, compute)


def _outputs(
    runner: Runner, summary: Summary, stored: Mapping[str, Entry], painter: Painter
) -> Entry:
    """Draw the figures, each cached by what it shows, and assemble the report and the tables."""
    version, tasks = [__version__, painter.version], _result_figures(runner, painter, stored)
    state = None
    if len(summary.components):
        recipe, curation = runner.recipe, runner.curation
        ics = with_doubt(summary.components, recipe.components, decided(curation))
        state = starting_point(recipe, curation, ics, summary.clusters, runner.fingerprints())
        requests = runner.requests(designs_in_use(runner)[0])
        for name, table in ics.groupby(session_names(ics)):
            session = runner.sessions[str(name)]
            request = requests.get(session.subject)
            tasks[f"subject {name}"] = partial(
                _draw_session,
                session,
                version,
                painter.draw_subject,
                table,
                request and session.share_of(request),
            )
    paths = {name: entry.folder for name, entry in stored.items() if name != "clusters"}
    tables = {name: partial(_write_table, runner.store, stored[name]) for name in paths}
    runner.stage_runs.ahead(_FIGURES, tasks)
    runner.stage_runs.ahead(_RESULT_TABLES, tables)
    pictures, failures = runner.stage_runs.each(_FIGURES, tasks)
    if failures:
        summary.failures["figures"] = named(failures)
    written, failures = runner.stage_runs.each(_RESULT_TABLES, tables)
    if failures:
        raise StudyError(named(failures))
    drawn: dict[str, Any] = {"results": {}, "subjects": {}, "curation": state}
    for title, entry in pictures.items():
        group, _, name = title.partition(" ")
        drawn[f"{group}s"][name] = entry.folder
    drawn["clusters"] = drawn["results"].pop("clusters", None)
    summary.results = _Named(paths, stored_result)

    def compute(folder: Path) -> None:
        write_json(_plain(summary) | {"analyses": list(paths)}, folder / "summary.json")
        for name in _TABLES:
            write_table(getattr(summary, name), folder / "tables" / f"{name}.tsv")
        if len(summary.sessions):
            write_table(summary.sessions, folder / "tables" / "sessions.tsv")
        for name, entry in written.items():
            shutil.copyfile(entry / "table.tsv", folder / "tables" / f"{file_stem(name)}.tsv")
        (folder / "methods.md").write_text(_methods_page(summary), encoding="utf-8")
        if len(summary.components):
            members = stored["clusters"].record["members"] if "clusters" in stored else None
            text = template(runner.fingerprints(), members)
            (folder / "curation-template.toml").write_text(text, encoding="utf-8")
        with runner.stage_runs.bar("Report", 1) as advance:
            painter.write_report(summary, drawn, folder)
            advance()

    made_of = {name: entry.digest for name, entry in (*stored.items(), *pictures.items())}
    return runner.store.get("outputs", [version, _plain(summary), made_of, state], compute)


class _Named(OnDisk[Result]):
    """Results, which are stored without their names so that a new name recomputes nothing."""

    def __getitem__(self, name: str) -> Result:
        if name not in self.paths:
            raise KeyError(f'"{name}" is not among the results: {", ".join(self.paths) or "none"}')
        return replace(super().__getitem__(name), name=name)


def _methods_page(summary: Summary) -> str:
    def text(line: str) -> str:
        return line.replace("<", "\\<").replace("](", "]\\(")

    works = "\n".join(f"- {text(work)}" for work in summary.references)
    return "\n\n".join(["# Methods", *map(text, summary.methods), "## References", works]) + "\n"


def read_summary(folder: Folder) -> Summary:
    """Read a finished study from its published files alone."""
    sums = folder.finished()["files"]
    values = read_json(folder.verified("summary.json", sums))
    paths = {  # Release 0.1.0 named every file as its analysis.
        name: Path(_result_file(name) if _result_file(name) in sums else f"results/{name}.nc")
        for name in values.pop("analyses")
    }
    results = _Named(paths, lambda path: read_result(folder.verified(path.as_posix(), sums)))
    return Summary(**values, results=results)
