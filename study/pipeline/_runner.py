"""The group stages."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import pandas as pd
import xarray as xr

from study._errors import StudyError
from study._seeds import derive_seed
from study._sessions import session_names
from study.analysis._base import Analysis, Measure
from study.analysis._group import Group
from study.analysis._result import Result
from study.analysis._sessions import by_session
from study.analysis._trials import Trials
from study.analysis.eyes._check import check_eyes, is_checked
from study.cluster._curation import Curation, read_curation
from study.cluster._params import ClusterParams
from study.design._spelling import header
from study.io._text import read_text
from study.pipeline._arrays import read_arrays
from study.pipeline._components import component_table, curate, imported_by_session, with_clusters
from study.pipeline._eyes import eyes_of
from study.pipeline._results import store_result, stored_result
from study.pipeline._session import VERSIONS
from study.pipeline._stages import SubjectStages
from study.pipeline._store import Entry, caught_warnings, file_digest
from study.pipeline._subject import FIELD
from study.pipeline.workers._stage_runs import by_subject, named
from study.sources._parcels import Parcels

T = TypeVar("T")
CLUSTER_COLUMNS = ["cluster", "x", "y", "z", "region", "n_subjects", "n_ics", "stability"]
_DIMS = {"ica": "ic", "parcels": "parcel", "sensors": "channel"}


@dataclass
class OnDisk(Mapping[str, T]):
    """Values that are read from their files on each access, so that few are in memory at once."""

    paths: Mapping[str, Any]
    read: Callable[[Any], T]

    def __getitem__(self, name: str) -> T:
        return self.read(self.paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)

    def __repr__(self) -> str:
        return f"<{', '.join(self.paths)}>"


def _is_users(model: Any) -> bool:
    return not isinstance(model, str | Parcels)


def _variable(name: str, path: Path) -> xr.DataArray:
    return read_arrays(path)[name]


class _ClusterFeatures(Measure):
    """The ERP, ERSP and ITC of all trials, for clustering."""

    version: ClassVar[int] = 2
    params: ClusterParams

    def compute(self, trials: Trials) -> xr.Dataset:
        from study.cluster._features import trial_features

        data = trial_features(trials.data, trials.sfreq, trials.times, self.params)
        return data.rename(ic="node").assign_coords(node=trials.nodes)


class Runner(SubjectStages):
    """One pass over a study: the choice of ICs, their clusters, and the analyses."""

    @cached_property
    def _components(self) -> dict[tuple[str, ...], pd.DataFrame]:
        return {}

    @cached_property
    def curation(self) -> Curation | None:
        """The user's edits."""
        name = self.recipe.components.curation
        if name is None:
            return None
        path = self.base / Path(name).expanduser()
        if not path.is_file():
            raise StudyError(f"components.curation: there is no file {path}.")
        return read_curation(read_text(path), path.name)

    def fingerprints(self) -> dict[str, str]:
        """Return what identifies each session's decomposition."""
        return {name: entry.record["fingerprint"] for name, entry in self.decompositions().items()}

    def _imported(self) -> pd.DataFrame | None:
        """Return an imported study's ICs, which mean something only in its own decompositions."""
        table = self.inputs.components
        if table is None:
            return None
        brought = [self.sessions[n] for n, e in self.cleaned().items() if "brought" in e.record]
        table = imported_by_session(table, brought, self.plan.has_sessions)
        return table if len(table) else None

    def components(self) -> pd.DataFrame:
        """Return all ICs, not yet clustered."""
        subjects = tuple(self.dipoles())
        if subjects not in self._components:
            self._components[subjects] = self._choose_components()
        return self._components[subjects].copy()

    def _choose_components(self) -> pd.DataFrame:
        dipoles = {name: entry.record for name, entry in self.dipoles().items()}
        labels = {name: entry.record["labels"] for name, entry in self.decompositions().items()}
        excluded = {
            name: entry.record.get("brought", {}).get("exclude", ())
            for name, entry in self.cleaned().items()
        }
        owners = {name: {"subject": self.sessions[name].subject} for name in labels}
        for name in labels if self.plan.has_sessions else ():
            owners[name]["session"] = self.sessions[name].label
        params = self.recipe.components
        table = component_table(owners, labels, dipoles, params, self._imported(), excluded)
        return curate(table, self.curation, self.fingerprints()) if self.curation else table

    def _per_ic(self, variable: str) -> OnDisk[xr.DataArray]:
        paths = {name: entry / "components.arrays" for name, entry in self.decompositions().items()}
        return OnDisk(paths, partial(_variable, variable))

    def parts(
        self, title: str, design: str | None, model: Any, measure: Measure
    ) -> dict[str, Entry]:
        """Compute a measure for each subject of a design."""
        tasks = self._part_tasks(design, model, measure)
        here = _is_users(model) or not measure.is_portable()
        entries, failures = self.stage_runs.each(title, tasks, here=here)
        if failures:
            raise StudyError(named(failures))
        return entries

    def _part_tasks(self, design: str | None, model: Any, measure: Measure) -> dict[str, Any]:
        self.reasons(design)
        kept = None
        if model == "ica":
            table = self.components().query("kept")
            kept = table.groupby(session_names(table))["ic"].agg(list)
        fields = self.plan.trial_fields(design, measure.trial_fields()).add_prefix(FIELD)
        rows = self.plan.selection(design).rows
        tasks = {}
        for name, request in self.requests(design).items():
            if len(fields.columns):
                selection = request.selection.join(fields.loc[rows[name]].reset_index(drop=True))
                request = replace(request, selection=selection)
            if kept is not None:
                ics = {s.name: kept.get(s.name, []) for s in self.subjects[name].sessions}
                request = replace(request, model=ics)
            else:
                token = uuid.uuid4().hex if _is_users(model) else ""
                request = replace(request, model=model, token=token)
            tasks[name] = partial(self.subjects[name].part, request, measure)
        return tasks

    def eye_activity(self, design: str | None, *, decomposed: bool) -> dict[str, Entry]:
        """Measure what each subject's eyes did in the cells of a design."""
        tasks = {
            name: partial(eyes_of, self.subjects[name], request, decomposed)
            for name, request in self.requests(design).items()
        }
        entries, failures = self.stage_runs.each("Eye activity", tasks)
        if failures:
            raise StudyError(named(failures))
        return entries

    def start_parts(self, analysis: Analysis, name: str) -> None:
        """Let idle workers begin an analysis's subject step. `analyse` reports what goes wrong."""
        model = analysis.source_model()
        if self.stage_runs.executor.running and not _is_users(model):
            with suppress(StudyError), caught_warnings():
                measure = analysis.per_subject(self.plan.outline(self.design(analysis.design)))
                model = self.recipe.parcels_for(analysis) if model == "parcels" else model
                if measure is not None and measure.is_portable():
                    tasks = self._part_tasks(analysis.design, model, measure)
                    self.stage_runs.ahead(f"{name}: subjects", tasks)

    def clustering(self) -> Entry:
        """Cluster the kept ICs. The record has the tables ``members`` and ``clusters``."""
        params, features = self.recipe.cluster, {}
        if params.trial_features:
            features = self.parts(
                "Features to cluster", None, "ica", _ClusterFeatures(params=params)
            )
        table, given = self.components(), self._imported()
        if given is not None and (params.model_fields_set or given["cluster"].isna().all()):
            given = None
        if given is not None and "cluster_name" in given:
            named_ones = given["cluster"].gt(0).fillna(False).astype(bool)
            given = given.assign(cluster=given["cluster_name"].where(named_ones))
        kept = table[table["kept"]]
        inputs = [
            [VERSIONS["clusters"], params.model_dump(mode="json"), self.recipe.seed, kept, given],
            [entry.digest for entry in (*self.decompositions().values(), *features.values())],
            self.curation and self.curation.edits.model_dump(mode="json"),
        ]

        def compute(folder: Path) -> Any:
            from study.cluster._run import cluster_components

            paths = {
                name: entry / "part.arrays" for name, entry in features.items() if not entry.record
            }
            with self.stage_runs.bar("Clustering", 1) as advance, caught_warnings() as texts:
                found = cluster_components(
                    kept,
                    self._per_ic("map"),
                    self._per_ic("spectrum"),
                    params,
                    seed=self.recipe.seed,
                    features=by_session(OnDisk(paths, read_arrays)) if features else None,
                    given=given,
                    curation=self.curation,
                    map=self.stage_runs.executor.map,
                )
                advance()
            others = found.clusters.columns.drop(CLUSTER_COLUMNS)
            clusters = found.clusters[[*CLUSTER_COLUMNS, *others]]
            imported = "The clusters were those of the imported EEGLAB study."
            methods = params.describe() if given is None else imported
            references = params.references if given is None else ()
            about: Any = {"warnings": tuple(texts), "kind": "clusters", "name": "clusters"}
            store_result(Result(found.data, clusters, methods, references, **about), folder)
            told = {"methods": methods, "references": references, "warnings": texts}
            return told | {"members": found.members, "clusters": clusters}

        return self.store.get("clusters", inputs, compute)

    def prepare(self, analyses: list[Analysis], ica: bool = False) -> None:
        """Run all subject stages that can fail, so that every analysis sees the same subjects."""
        if ica or any(analysis.source_model() == "ica" for analysis in analyses):
            self.dipoles()
        self.removals()
        for design in dict.fromkeys(analysis.design for analysis in analyses):
            self.reasons(design)

    def analyse(self, analysis: Analysis, name: str, others: Mapping[str, Entry]) -> Entry:
        """Run an analysis, given the results that it reads. The entry holds its result."""
        self.prepare([analysis])
        model = analysis.source_model()
        outline = self.plan.outline(self.design(analysis.design))
        group = Group(
            outline,
            derive_seed(self.recipe.seed, "group"),
            {},
            _DIMS.get(model, "node") if isinstance(model, str) else "node",
            participants=self.inputs.participants,
            results=OnDisk({key: entry.folder for key, entry in others.items()}, stored_result),
            base=self.base,
            map=self.stage_runs.executor.map,
        )
        upstream = list(others.values())
        if model == "ica":
            table = self.components()
            if analysis.uses_clusters():
                upstream.append(clustering := self.clustering())
                table = with_clusters(table, clustering.record["members"])
                group.clusters = clustering.record["clusters"]
                group.cluster_features = self.recipe.cluster.trial_features
            group.components = table[table["kept"]].reset_index(drop=True)
            if analysis.uses_clusters():
                group.components = group.components.astype({"cluster": int, "sign": int})
            group.maps = self._per_ic("map")
            upstream += self.decompositions().values()
        with caught_warnings() as early:
            measure = analysis.per_subject(outline)
        parts = {}
        if model == "parcels":
            model = self.recipe.parcels_for(analysis)
        if measure is not None:
            parts = self.parts(f"{name}: subjects", analysis.design, model, measure)
            paths = {key: entry / "part.arrays" for key, entry in parts.items() if not entry.record}
            group.parts = OnDisk(paths, read_arrays)
        design, eyes = outline.design, {}
        if parts and is_checked(analysis):
            eyes = self.eye_activity(analysis.design, decomposed=model == "ica")
        inputs = [
            analysis.identity(),
            [group.dim, group.seed, group.components, asdict(self.plan.grid), list(others)],
            [design.within, design.between, design.counts, design.groups, design.eventless],
            design.sessions.reset_index() if design.sessions is not None else None,
            self._covariates(analysis),
            [entry.digest for entry in upstream],
            {key: entry.digest for key, entry in parts.items()},
            {key: entry.digest for key, entry in eyes.items()},
            [file_digest(group.path(file)) for file in analysis.files()],
            # A user's model may give the same numbers under another name.
            model if isinstance(model, str) else type(model).__name__,
        ]

        def compute(folder: Path) -> Any:
            left_out = {
                key: [f"left out: {entry.record}."] for key, entry in parts.items() if entry.record
            }
            texts = {key: [*left_out.get(key, ()), *entry.warnings] for key, entry in parts.items()}
            if parts and not group.parts:
                raise StudyError("\n".join(["No subject is left.", *by_subject(texts)]))
            with self.stage_runs.bar(f"{name}: group", 1) as advance, caught_warnings() as late:
                result = analysis.combine(group)
                activity = {
                    key: read_arrays(entry / "eyes.arrays")
                    for key, entry in eyes.items()
                    if entry.record and key in group.parts
                }
                removed = model == "ica" or "eye" in self.recipe.components.artifacts
                check_eyes(result, analysis, group, activity, removed)
                advance()
            result.kind = analysis.kind
            mixed = self._mixed_references(group.parts) if model == "sensors" else []
            result.warnings = tuple(dict.fromkeys([*early, *mixed, *by_subject(texts), *late]))
            if hasattr(model, "describe"):
                result.methods = f"{model.describe()} {result.methods}"
                result.references = (*getattr(model, "references", ()), *result.references)
            store_result(result, folder)
            return {key: getattr(result, key) for key in ("methods", "references", "warnings")}

        return self.store.get("analyses", inputs, compute)

    def _mixed_references(self, names: Iterable[str]) -> list[str]:
        """Warn if channels that are about to be compared have different references."""
        cleaned, having = self.cleaned(), dict[str, list[str]]()
        for name in (s.name for subject in names for s in self.subjects[subject].sessions):
            having.setdefault(cleaned[name].record["reference"], []).append(name)
        listed = "; ".join(f"{kind} ({', '.join(names)})" for kind, names in having.items())
        text = (
            f"The subjects' channels may differ in reference: {listed}. Data that come with an "
            "ICA keep theirs. To give all the same, set reuse = false under [ica]."
        )
        return [text] if len(having) > 1 else []

    def _covariates(self, analysis: Analysis) -> Any:
        """Return the participants' columns that an analysis may read."""
        people = self.inputs.participants
        if people is None:
            return None
        texts = " ".join([*analysis.inputs(), str(getattr(analysis, "contrast", ""))])
        return people[[column for column in people if header(str(column)) in header(texts)]]
