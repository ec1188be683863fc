"""The stage that measures what a subject's eyes did."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from study.analysis.eyes._activity import eye_activity, over_sessions
from study.analysis.eyes._check import VERSION
from study.pipeline._arrays import write_arrays
from study.pipeline._session import Request, Session
from study.pipeline._store import Entry
from study.pipeline._subject import Subject

_MIN_CHANCE = 0.8


def eyes_of(subject: Subject, request: Request, decomposed: bool) -> Entry:
    """Measure a subject's eye activity. The entry has ``eyes.arrays`` if its record is true.

    The eye ICs are used if the study is ``decomposed`` anyway, or if they are being removed.
    """
    shares = [
        (session, share, decomposed or session.removal() is not None)
        for session in subject.sessions
        if (share := session.share_of(request)) is not None
    ]
    inputs = [
        [VERSION, request.selection, asdict(request.grid), request.cells],
        [session.identity(share) for session, share, _ in shares],
        [with_ics and session.decomposition().digest for session, _, with_ics in shares],
    ]
    return subject.store.get("eyes", inputs, partial(_measure, shares))


def _measure(shares: list[tuple[Session, Request, bool]], folder: Path) -> bool:
    found = []
    for session, share, with_ics in shares:
        if session.usable(share).empty:
            continue
        eye_ics = None
        if with_ics:
            chances = session.decomposition().record["labels"]["p_eye"].to_numpy()
            eye_ics = session.components().isel(ic=np.flatnonzero(chances > _MIN_CHANCE))
            share = replace(share, model={})  # Trials that are to be unmixed keep their artifacts.
        info, data, rows, n_averaged = session.samples(share)
        cells, times = rows["cell"].to_numpy(), share.grid.times
        activity = eye_activity(info, data, times, cells, len(share.cells), eye_ics, n_averaged)
        if activity is not None:
            found.append(activity)
    if found:
        write_arrays(over_sessions(found), folder / "eyes.arrays")
    return bool(found)
