"""`Study`: what can be asked of a recipe, its recordings and an output folder."""

import tempfile
import warnings
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from study._errors import StudyError, StudyWarning
from study._messages import note
from study._methods import AnalysisMethods
from study._whole_run import run
from study.analysis._custom import CustomAnalysis, custom_table
from study.analysis._kinds import parse_analysis
from study.analysis._result import Result
from study.pipeline import _constructors
from study.pipeline._check import Check, check
from study.pipeline._components import for_users, with_clusters
from study.pipeline._results import stored_result
from study.pipeline._runner import OnDisk
from study.pipeline._store import Entry, Missing, Store
from study.pipeline._subject import Subject
from study.pipeline._workspace import PathLike, Workspace
from study.pipeline.output._folder import disk_errors
from study.pipeline.output._run import (
    designs_in_use,
    expected_files,
    wants_clusters,
)
from study.pipeline.output._tables import loss_warnings, subject_table
from study.pipeline.workers._executor import steady
from study.pipeline.workers._stage_runs import by_subject

if TYPE_CHECKING:
    import mne


class Study(AnalysisMethods):
    """A group study. Make one with a ``from_`` method, or `open` a finished one.

    Nothing is computed until it is asked for, and each stage is cached in the output folder. Every
    way of making a study takes these keywords:

    out : path-like, optional
        The output folder. By default a temporary one, which is deleted with the study.
    jobs : int, optional
        The number of processes that compute, this one included. By default, as many as cores and
        memory allow.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to use in their place. Its workers must see the same files.
    progress : bool
        Whether to show progress bars, as is the default.
    """

    def __init__(self, _workspace: Workspace, /) -> None:
        self._workspace = _workspace

    @classmethod
    def from_recipe(cls, path: PathLike, out: PathLike | None = None, **options: Any) -> Self:
        """Make a study from a recipe file.

        Parameters
        ----------
        path : path-like
            The recipe, in TOML. Its own paths are relative to its folder.
        out : path-like, optional
            The output folder.
        **options
            ``jobs``, ``scheduler`` and ``progress``; and top-level keys or whole tables, such as
            ``seed=1`` or ``exclude=["S004"]``, which replace the file's.
        """
        return cls(_constructors.from_recipe(path, out, options))

    @classmethod
    def from_files(cls, files: Any, **options: Any) -> Self:
        """Make a study from recordings on disk.

        Parameters
        ----------
        files : str, list or dict
            A pattern such as ``"data/{subject}/run{run}.edf"``, a list of paths or patterns, or
            those of each subject.
        **options
            ``out``, ``jobs``, ``scheduler`` and ``progress``; the keys of a recipe's ``[data]``,
            such as ``participants``; and its other tables as dicts, such as ``design``.
        """
        return cls(_constructors.from_options({"files": files} | options))

    @classmethod
    def from_bids(cls, root: PathLike, **options: Any) -> Self:
        """Make a study from a BIDS dataset.

        Parameters
        ----------
        root : path-like
            The folder that holds ``dataset_description.json``.
        **options
            As for `from_files`. ``task``, ``session`` and ``run`` choose among the recordings.
        """
        if entities := _constructors.take(options, ("task", "session", "run")):
            options["where"] = {**options.get("where", {}), **entities}
        return cls(_constructors.from_options({"bids": root} | options))

    @classmethod
    def from_eeglab(cls, path: PathLike, **options: Any) -> Self:
        """Make a study from an EEGLAB STUDY, with its design, components and clusters.

        Parameters
        ----------
        path : path-like
            The ``.study`` file.
        **options
            As for `from_files`. A ``design``, ``components`` or ``cluster`` replaces the file's.
        """
        return cls(_constructors.from_options({"eeglab": path} | options))

    @classmethod
    def from_mne(
        cls,
        recordings: Mapping[str, Any],
        design: Mapping[str, Any] | None = None,
        participants: pd.DataFrame | None = None,
        *,
        ica: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """Make a study from MNE objects, which are copied into the output folder's cache.

        Parameters
        ----------
        recordings : dict
            By subject: a Raw or an Epochs, a list of them (the column ``run`` counts them from 1),
            or a list of Evoked. For sessions, a dict of these: ``{"s01": {"pre": raw, ...}}``.
        design : dict, optional
            As a recipe's ``[design]``.
        participants : pandas.DataFrame, optional
            A row per subject, indexed by subject or with a column of that name.
        ica : dict, optional
            A fitted ``mne.preprocessing.ICA`` by subject (or a dict of them by session), to use
            in place of a new one; or the keys of a recipe's ``[ica]``. The ICs in its ``exclude``
            are not kept, and bad channels that it does not use are dropped.
        **options
            As for `from_files`.
        """
        return cls(_constructors.from_mne(recordings, design, participants, ica, options))

    @classmethod
    def open(cls, out: PathLike, **options: Any) -> Self:
        """Open the output folder of a finished run.

        Its tables and `results` need neither the recordings nor the cache. Further analyses need
        the recordings, which are looked for at their old place relative to the folder, then at
        their old path.

        Parameters
        ----------
        out : path-like
            The folder.
        **options
            ``jobs``, ``scheduler`` and ``progress``.
        """
        return cls(_constructors.from_folder(out, options))

    @property
    def out(self) -> Path:
        """The output folder."""
        return self._workspace.out

    def __repr__(self) -> str:
        name = (self._workspace.summary or self._workspace.recipe).name
        return f"<{type(self).__name__} {name!r} in {self.out}>"

    def check(self) -> Check:
        """Validate the study against its recordings, and say what a run would compute.

        Nothing is written.

        Returns
        -------
        Check
            With the tables ``subjects`` and ``stages``, the ``warnings``, and the estimates
            ``seconds``, ``memory`` and ``disk`` (bytes). Print it to see them all.
        """
        workspace = self._workspace
        with disk_errors(self.out), steady(), tempfile.TemporaryDirectory() as scratch:
            inputs = workspace.inputs(workspace.folder.store)
            workspace.folder.provenance()
            runner = workspace.runner(inputs, Store(workspace.folder.store.root, frozen=True))
            runner.plan = workspace.runner(inputs, Store(Path(scratch))).plan
            workspace.folder.require_free(expected_files(runner))
            return check(runner)

    def run(self, subject: str | int | None = None) -> Self:
        """Run every stage and analysis of the recipe, and write the report and the tables.

        Parameters
        ----------
        subject : str or int, optional
            Only clean and decompose this subject, given by name or by place from 0, as one job of
            an array. A later run without it finds these stages done.

        Returns
        -------
        Study
            This study.

        Raises
        ------
        StudyError
            Before the long work, for whatever can be known then. If a subject or an analysis fails
            later, the rest is finished and written first.
        """
        run(self._workspace, subject)
        return self

    def analyse(self, analysis: CustomAnalysis, *, name: str | None = None) -> Result:
        """Run a kind of analysis that you wrote yourself.

        Parameters
        ----------
        analysis : study.analysis.CustomAnalysis
            An instance of your subclass, which holds the contrast and all other keys.
        name : str, optional
            With a name, the analysis joins the recipe: it is in `results` and in the next `run`'s
            report, and other analyses can read its per-subject values.

        Returns
        -------
        Result
            Its variable ``value`` has each subject's values for each node and cell.
        """
        return self._analyse(custom_table(analysis), name)

    def _analyse(self, table: dict[str, Any], name: str | None) -> Result:
        workspace, kind = self._workspace, table["kind"]
        analysis = parse_analysis(table, kind)
        workspace.recipe.check_analysis(analysis, kind)
        recipe = workspace.recipe
        if name:
            recipe = recipe.changed(analyses=recipe.analyses | {name: table})
        with workspace.running() as runner:
            analyses = runner.recipe.parsed_analyses
            key = name or kind + (" " if kind in analyses else "")
            analyses = analyses | {key: analysis}
            entries: dict[str, Entry] = {}
            order = runner.plan.in_order(analyses, [key])
            for step in order:
                runner.plan.check(analyses[step], step.strip())
            for step in order:
                needed = runner.plan.dependencies(analyses[step], analyses, step)
                entries[step] = runner.analyse(
                    analyses[step], step, {n: entries[n] for n in needed}
                )
            result = stored_result(entries[key].folder)
            workspace.tell(loss_warnings(runner, analysis.design))
        result.name = name or ""
        if name:
            if recipe.analyses[name] != workspace.recipe.analyses.get(name):
                workspace.outdated |= {
                    n for n in analyses if name in runner.plan.in_order(analyses, [n])
                }
            workspace.outdated.discard(name)
            workspace.recipe, workspace.recipe_file, workspace.named[name] = recipe, None, result
        for text in result.warnings:
            warnings.warn(text, StudyWarning, stacklevel=3)
        return result

    def _cluster(self, options: dict[str, Any]) -> Result:
        workspace = self._workspace
        before = workspace.recipe, workspace.recipe_file
        if options:
            keys = workspace.recipe.cluster.model_dump(exclude_unset=True) | options
            workspace.change(cluster={k: value for k, value in keys.items() if value is not None})
        try:
            with workspace.running() as runner:
                result = stored_result(runner.clustering().folder)
        except BaseException:
            workspace.recipe, workspace.recipe_file = before
            raise
        if workspace.recipe != before[0]:
            workspace.summary, workspace.named = None, {}
        workspace.tell(result.warnings)
        return result

    @property
    def results(self) -> Mapping[str, Result]:
        """The results of the last `run` and of the analyses named since, by name.

        One that rests on an analysis which has been redefined is absent until it is run again.
        """
        workspace = self._workspace
        stored: Any = workspace.summary.results if workspace.summary else {}
        every = ChainMap(workspace.named, stored)
        return OnDisk(
            {name: name for name in every if name not in workspace.outdated}, every.__getitem__
        )

    @property
    def components(self) -> pd.DataFrame:
        """Every subject's ICs, as in ``tables/components.tsv``. Computed if need be."""
        if self._workspace.summary is not None and len(self._workspace.summary.components):
            return self._workspace.summary.components.copy()
        with self._workspace.running() as runner:
            table = runner.components()
            if table["kept"].any():
                table = with_clusters(table, runner.clustering().record["members"])
        return for_users(table)

    @property
    def clusters(self) -> pd.DataFrame:
        """The clusters, as in ``tables/clusters.tsv``. Computed if need be."""
        if self._workspace.summary is not None and len(self._workspace.summary.clusters):
            return self._workspace.summary.clusters.copy()
        return self.cluster().table

    @property
    def subjects(self) -> pd.DataFrame:
        """Each subject's status and quality, as in ``tables/subjects.tsv``. Computed if need be."""
        if self._workspace.summary is not None:
            return self._workspace.summary.subjects.copy()
        with self._workspace.running() as runner:
            table = pd.DataFrame(columns=["subject"])
            if self._workspace.recipe.analyses and wants_clusters(runner):
                table = runner.components()
            elif not runner.plan.averaged:
                with suppress(Missing), runner.store.probing():
                    table = runner.components()
            return subject_table(runner, table, designs_in_use(runner)[0])

    def get_ica(self, subject: str, session: str | int | None = None) -> "mne.preprocessing.ICA":
        """Return a subject's decomposition, whose ICs are numbered as in `components`.

        Parameters
        ----------
        subject : str
            The subject's name.
        session : str or int, optional
            The session's label, as in the column ``session`` of `components`. Each session has a
            decomposition of its own; by default that of the subject's first is returned.
        """
        with self._workspace.running() as runner:
            runner.plan.check_ica()
            found = runner.subject(subject)
            ica = found.ica(session)
            self._workspace.tell(_warnings_so_far(found))
        if session is None and len(found.sessions) > 1:
            first = found.sessions[0].label
            note(f'{found.name}: this is the ICA of session "{first}". Give session= for another.')
        return ica

    def get_epochs(self, subject: str, design: str | None = None) -> "mne.Epochs":
        """Return a subject's cleaned trials as they are analysed, in volts.

        Parameters
        ----------
        subject : str
            The subject's name.
        design : str, optional
            The name of a further design, in place of the main one.

        Returns
        -------
        mne.Epochs
            The event names are the cells, and the metadata are the factors' levels.
        """
        with self._workspace.running() as runner:
            epochs = runner.labelled_epochs(found := runner.subject(subject), design)
            self._workspace.tell(_warnings_so_far(found))
        return epochs

    def export(self, dest: PathLike, to: str = "eeglab") -> Path:
        """Write the cleaned data with their ICA, dipoles, labels, design and clusters.

        Parameters
        ----------
        dest : path-like
            A new or empty folder.
        to : {"eeglab"}
            The format.

        Returns
        -------
        Path
            The ``.study`` file.
        """
        from study.pipeline.output._export import export_eeglab

        if to != "eeglab":
            raise StudyError(f'to should be "eeglab", not "{to}".')
        with self._workspace.running() as runner:
            return export_eeglab(runner, Path(dest).expanduser())


def _warnings_so_far(subject: Subject) -> list[str]:
    """Return what the cleaning of one subject warned of, and their ICA if it has been fitted."""
    texts: dict[str, list[str]] = {session.name: [] for session in subject.sessions}
    for session in subject.sessions:
        with suppress(Missing), session.store.probing():
            texts[session.name] += session.cleaned().warnings
            texts[session.name] += session.decomposition().warnings
    return by_subject(texts)
