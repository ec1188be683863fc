"""A workspace's whole run. The command line comes here without the cost of defining `Study`."""

from collections.abc import Callable
from typing import Any

from study._errors import StudyError
from study.pipeline._estimate import peak_memory
from study.pipeline._workspace import Workspace
from study.pipeline.output._folder import disk_errors
from study.pipeline.output._run import (
    Painter,
    expected_files,
    read_summary,
    run_all,
    validate,
    wants_clusters,
)
from study.pipeline.output._summary import Summary
from study.pipeline.workers._executor import steady
from study.pipeline.workers._stage_runs import named


def run(
    workspace: Workspace,
    subject: str | int | None = None,
    compare: Callable[[Summary], Any] | None = None,
) -> None:
    """Do what `Study.run` says. ``compare`` tells the report how the results match a truth."""
    from study.report._figures import VERSION, draw_clusters, draw_result, draw_subject
    from study.report._page import write_report

    if subject is not None:
        workspace.tell(_prepare_subject(workspace, subject))
        return
    workspace.former, report = None, workspace.out / "report.html"
    painter = Painter(VERSION, draw_result, draw_clusters, draw_subject, write_report)
    with workspace.running(tolerant=True) as runner:
        order = validate(runner)
        if workspace.scheduler is None:
            peak_memory(runner.plan)
        with workspace.folder.lock(workspace.say):
            workspace.folder.require_free(expected_files(runner))
            runner.store.on_missing = workspace.folder.withdraw
            files = run_all(runner, order, painter, compare)
            workspace.folder.publish(files, workspace.provenance(runner))
            summary = read_summary(workspace.folder)
            workspace.summary, workspace.named, workspace.outdated = summary, {}, set()
    workspace.tell([*summary.warnings, *summary.result_warnings])
    if summary.failures:
        raise StudyError(
            f"{named(summary.failures)}\nAll else is in {report}."
            + (" To go on without a subject, name it under `exclude`." if runner.failed else "")
        )
    workspace.say(f"The report is {report}")


def _prepare_subject(workspace: Workspace, which: str | int) -> list[str]:
    """Clean and decompose one subject, and return the warnings."""
    with disk_errors(workspace.out), steady():
        inputs = workspace.inputs(store := workspace.folder.store)
        workspace.folder.claim()
        runner = workspace.runner(inputs, store)
        subject = runner.subject(which)
        runner.subjects = {subject.name: subject}
        runner.prepare([], ica=wants_clusters(runner))
    return runner.warnings()
