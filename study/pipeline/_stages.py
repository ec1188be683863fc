"""The stages that every subject goes through, and the trials that the designs take from them."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from study._errors import StudyError, did_you_mean
from study._messages import NOTE, listing
from study.analysis._trials import Excluded
from study.design import Design
from study.io._gaps import is_gap
from study.pipeline._inputs import Inputs
from study.pipeline._plan import Plan, included
from study.pipeline._recipe import Recipe
from study.pipeline._session import Request, Session, scans
from study.pipeline._session_files import session_column, without_excluded_sessions
from study.pipeline._store import Entry
from study.pipeline._subject import Subject, by_landmarks
from study.pipeline.workers._stage_runs import StageRuns, by_subject, named

T = TypeVar("T")
_UNEVEN = (
    " They were removed for the others. To treat all alike, exclude these, or set remove = [] "
    "under [components]."
)
_CHAIN = {
    "clean": ("Cleaning", "cleaned"),
    "ica": ("ICA and labels", "decomposition"),
    "dipoles": ("Dipoles", "dipoles"),
}
"""The stages that build on one another: title, and method of `Session`."""


class SubjectStages:
    """One pass over the subjects. With ``tolerant``, one who fails is recorded and left out.

    The stages run by session, and their entries are given by the session's name. In a study
    without sessions that is the subject's.
    """

    def __init__(
        self,
        recipe: Recipe,
        base: Path,
        inputs: Inputs,
        stage_runs: StageRuns,
        *,
        tolerant: bool = False,
    ) -> None:
        self.recipe, self.base, self.stage_runs = recipe, base, stage_runs
        self.inputs = without_excluded_sessions(recipe, inputs)
        self.store, self.tolerant = stage_runs.store, tolerant
        self.names = included(recipe, self.inputs)
        """The subjects whom the recipe does not exclude."""
        self.failed: dict[str, str] = {}
        """The cause, by subject. A subject fails with any of their sessions."""
        self.stages: dict[str, dict[str, Entry]] = {}
        """The entries of each stage that was asked for."""
        self._known: dict[tuple[str, str | None, int], Any] = {}

    def _once(self, what: str, design: str | None, find: Callable[[str | None], T]) -> T:
        """Return ``find(design)``, which stays the same until another subject fails."""
        key = (what, design, len(self.failed))
        if key not in self._known:
            self._known[key] = find(design)
        return self._known[key]

    @cached_property
    def subjects(self) -> dict[str, Subject]:
        """The subjects whom the recipe does not exclude."""
        shared, subjects = self.recipe.changed(analyses={}), {}
        column = session_column(self.recipe, self.inputs)
        for name in self.names:
            runs = self.inputs.recordings[name]
            markers = sorted({marker for run in self.plan.conditions[name] for marker in run})
            moved, recipe = name in self.plan.moved, shared
            brought = shared.ica.reuse and any(scan["has_ica"] for scan in self.plan.scans[name])
            if moved and not brought:
                recipe = shared.model_copy(update={"dipoles": by_landmarks(shared.dipoles)})
            common = (recipe, self.base, self.store, tuple(filter(is_gap, markers)))
            sessions = [
                Session(name, label, [runs[n] for n in some], some, *common)
                for label, some in self.plan.sessions[name].items()
            ]
            subjects[name] = Subject(name, runs, sessions, column, shared.seed, self.store, moved)
        return subjects

    @cached_property
    def sessions(self) -> dict[str, Session]:
        """The sessions of those subjects."""
        return {s.name: s for subject in self.subjects.values() for s in subject.sessions}

    def subject(self, which: str | int) -> Subject:
        """Return a subject by name, or by place from 0."""
        names = list(self.subjects)
        if isinstance(which, int) and 0 <= which < len(names):
            which = names[which]
        if which not in names:
            raise StudyError(
                f'There is no subject "{which}" among the {len(names)} of this study, which are '
                f"counted from 0.{did_you_mean(str(which), names)}"
            )
        return self.subjects[str(which)]

    def _sessions_left(self) -> dict[str, Session]:
        return {name: s for name, s in self.sessions.items() if s.subject not in self.failed}

    def make_plan(self) -> Plan:
        """Read all headers and events."""
        tasks = {n: partial(scans, self.inputs.recordings[n], self.store) for n in self.names}
        found, failures = self.stage_runs.each("Reading events", tasks, here=True, warm=True)
        if failures:
            remedy = "Repair this, or name the subject under `exclude` in the recipe."
            raise StudyError(f"{named(failures)}\n{remedy}")
        records = {name: [entry.record for entry in entries] for name, entries in found.items()}
        plan = Plan(self.recipe, self.base, self.inputs, records)
        texts = {
            name: [t for entry in entries for t in entry.warnings]
            for name, entries in found.items()
        }
        plan.warnings += by_subject(texts)
        return plan

    @cached_property
    def plan(self) -> Plan:
        """What is known before the long work."""
        return self.make_plan()

    def _stage(self, key: str, title: str, task: Callable[[Session], Any]) -> dict[str, Entry]:
        """Run a stage for the sessions of all who have not failed, where ``task`` gives one."""
        if key not in self.stages:
            tasks = {name: task(session) for name, session in self._sessions_left().items()}
            tasks = {name: work for name, work in tasks.items() if work is not None}
            self.stages[key], failures = self.stage_runs.each(title, tasks)
            self._record(failures)
        left = self._sessions_left()
        return {name: entry for name, entry in self.stages[key].items() if name in left}

    def _record(self, failures: Mapping[str, str]) -> None:
        for name, cause in failures.items():
            session = self.sessions[name]
            where = f"Session {session.label}: " if session.label else ""
            self.failed.setdefault(session.subject, where + cause.removeprefix(f"{name}: "))
        if failures and (not self.tolerant or len(self.failed) == len(self.subjects)):
            raise StudyError(named(self.failed))

    def _chain(self, last: str) -> dict[str, Entry]:
        """Take every session through the stages up to ``last``, none waiting for another."""
        keys = list(_CHAIN)[: list(_CHAIN).index(last) + 1]
        if last != "clean":
            self.plan.check_ica()
        before = ""
        for title, method in (_CHAIN[key] for key in keys if key not in self.stages):
            tasks = {name: getattr(s, method) for name, s in self._sessions_left().items()}
            self.stage_runs.ahead(title, tasks, before)
            before = title
        for key in keys:
            entries = self._stage(key, _CHAIN[key][0], attrgetter(_CHAIN[key][1]))
        return entries

    def cleaned(self) -> dict[str, Entry]:
        """Clean every session."""
        return self._chain("clean")

    def decompositions(self) -> dict[str, Entry]:
        """Decompose every session."""
        return self._chain("ica")

    def dipoles(self) -> dict[str, Entry]:
        """Fit every session's dipoles."""
        return self._chain("dipoles")

    def removals(self) -> dict[str, Entry]:
        """Clean every session, and return the ICA of each whose artifact ICs are removed."""
        if self.recipe.components.must_remove:
            return self.decompositions()
        self.cleaned()

        def task(session: Session) -> Any:
            tries = session.tries_removal(self.plan.scans[session.subject])
            return session.obstacle if tries else None

        tried = self._stage("obstacle", "ICA to remove artifacts", task)
        # The ICA's own warnings are about the brain ICs, so it is no stage of such a study.
        able = (name for name, entry in tried.items() if not entry.record)
        return {name: self.sessions[name].decomposition() for name in able}

    def _uneven_removal(self) -> list[str]:
        """Say where remove = "auto" could not do what it did elsewhere, or what it set out to."""
        tried = self.stages.get("obstacle", {})
        done = [name for name, entry in tried.items() if not entry.record]
        causes: dict[str, list[str]] = {}
        for name in self._sessions_left():
            if name not in done and (done or name in tried):
                cause = "the recordings are not continuous, are too short or have too few channels"
                causes.setdefault(tried[name].record if name in tried else cause, []).append(name)
        opening, ending = ("", _UNEVEN) if done else (NOTE, "")
        return [
            f"{opening}{listing(names)}: no artifact ICs were removed from the channels, because "
            f"there is no ICA: {cause}.{ending}"
            for cause, names in causes.items()
        ]

    def requests(self, design: str | None) -> dict[str, Request]:
        """Return the trials that a design asks of each of its subjects."""
        return self._once("requests", design, self._requests)

    def _requests(self, design: str | None) -> dict[str, Request]:
        chosen, planned = self.plan.selection(design), self.plan.design(design, self.failed)
        trials = chosen.trials[~chosen.trials["subject"].isin(list(self.failed))]
        trials = trials.assign(cell=planned.cell_index(chosen.levels.loc[trials.index]))
        columns, cells = ["recording", "epoch", "onset", "cell"], planned.cells
        return {
            str(name): Request(rows.reset_index(drop=True), self.plan.grid, cells)
            for name, rows in trials[columns].groupby(trials["subject"])
        }

    def reasons(self, design: str | None) -> pd.Series:
        """Return why each trial of the design was dropped; "" if it was kept."""
        return self._once("reasons", design, self._reasons).copy()

    def _reasons(self, design: str | None) -> pd.Series:
        self.removals()
        requests = self.requests(design)

        shares = {
            name: session.share_of(requests[session.subject])
            for name, session in self.sessions.items()
            if session.subject in requests
        }

        def task(session: Session) -> Any:
            share = shares.get(session.name)
            return share and partial(session.trials, share)

        entries = self._stage(f"trials {design or ''}", "Checking trials", task)
        rows, found = self.plan.selection(design).rows, []
        for name, share in shares.items():
            if share is not None and name in entries:
                index = rows[self.sessions[name].subject][share.selection.index]
                found.append(pd.Series(entries[name].record, index))
        return pd.concat(found).sort_index()

    def design(self, name: str | None) -> Design:
        """Return a design with the counts of the trials that were kept."""
        return self._once("design", name, self._design)

    def _design(self, name: str | None) -> Design:
        reasons, planned = self.reasons(name), self.plan.design(name, self.failed)
        return self.plan.counted(planned, name, reasons.index[reasons == ""])

    def labelled_epochs(self, subject: Subject, design: str | None) -> Any:
        """Return a subject's usable trials as MNE's Epochs, named by their cells."""
        if design is not None and design not in self.recipe.designs:
            raise StudyError(f'There is no design "{design}".')
        request = self.requests(design).get(subject.name)
        try:
            if request is None:
                raise Excluded
            cut = subject.cut(request)
        except Excluded:
            raise StudyError(f"{subject.name} has no usable trial in this design.") from None
        epochs, planned, cells = cut.epochs, self.plan.design(design), cut.rows["cell"].to_numpy()
        epochs.events[:, 2] = cells + 1
        epochs.event_id = {
            planned.cell_names[cell]: cell + 1 for cell in sorted(set(cells.tolist()))
        }
        if planned.within:
            epochs.metadata = pd.DataFrame(
                [planned.cells[c] for c in cells], columns=list(planned.within)
            )
        return epochs

    def warnings(self) -> list[str]:
        """Return the warnings of the plan and of the subject stages that were asked for."""
        texts: dict[str, list[str]] = {name: [] for name in self.sessions}
        for entries in self.stages.values():
            for name, entry in entries.items():
                texts[name] += entry.warnings
        return list(
            dict.fromkeys([*self.plan.warnings, *self._uneven_removal(), *by_subject(texts)])
        )
