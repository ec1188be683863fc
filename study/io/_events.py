"""Events with their fields, from annotations, trigger channels, epochs and tables."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from study._errors import StudyError
from study._messages import listing, warn
from study._values import as_text
from study.design._spelling import alike
from study.io._files import RESERVED
from study.io._gaps import gap_rows
from study.io._participants import unify_case
from study.io._tables import column_key, numbers, read_table

_SECONDS = ("onset", "onsets", "onsetsec", "onsetseconds", "onsettime", "times", "timesec", "time")
_MILLISECONDS = ("onsetms", "timems", "latencyms")
_TIMES = (*_SECONDS, *_MILLISECONDS, "sample")
_NAMES = (
    *("event", "trialtype", "eventtype", "type", "value", "condition", "description", "label"),
    *("code", "trigger", "marker", "stimtype", "eventname", "name"),
)
_GAP = r"(?i:((bad|edge)[ _]|.*/)?boundary|new segment(/.*)?)|BAD[ _].*"


def event_table(
    names: Sequence[Any], fields: Mapping[Any, Any], onsets: Any | None = None
) -> pd.DataFrame:
    """Return the columns ``onset`` (if given, and sorted by it), ``event`` and the text fields."""
    columns = {"event": names}
    columns |= {f"event_{k}" if k in RESERVED else str(k): values for k, values in fields.items()}
    texts = {key: [as_text(value) for value in values] for key, values in columns.items()}
    table = pd.DataFrame(
        {k: vs for k, vs in texts.items() if k == "event" or any(vs)}, dtype=object
    )
    table["event"] = [
        re.sub(r"^(-?\d+)\.0$", r"\1", unicodedata.normalize("NFC", name))
        for name in table["event"]
    ]
    if onsets is not None:
        table.insert(0, "onset", np.asarray(onsets, float))
        table = table.sort_values("onset", kind="stable", ignore_index=True)
    return table


def from_annotations(raw: Any) -> pd.DataFrame:
    """Return all of a Raw's annotations, gaps too, timed from its first sample."""
    marks = raw.annotations
    fields = pd.DataFrame([dict(extra) for extra in marks.extras], dtype=object).to_dict("list")
    fields["duration"] = [round(float(span), 9) or None for span in marks.duration]
    return event_table(list(marks.description), fields, marks.onset - raw.first_time)


def joined(*tables: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of several tables of events in order of time, without idle columns."""
    table = pd.concat([part for part in tables if len(part)] or tables[:1])
    cells = table.to_numpy(object)[np.argsort(table["onset"].to_numpy(float), kind="stable")]
    cells[pd.isna(cells)] = ""
    types = {"onset": float, "event": str}
    columns = {
        name: pd.Series(values, dtype=types.get(name, object))
        for name, values in zip(table.columns, cells.T, strict=True)
        if name in types or any(values)
    }
    return pd.DataFrame(columns)


def split_gaps(markers: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Separate true events from joins and bad spans."""
    gaps = gap_rows(markers)
    return joined(markers[~gaps]), joined(markers[gaps])


def at_samples(pulses: Sequence[tuple[int, str]], sfreq: float) -> pd.DataFrame:
    """Return a table of events from their (sample, name)."""
    return event_table([name for _, name in pulses], {}, [at / sfreq for at, _ in pulses])


def add_triggers(
    events: pd.DataFrame, pulses: Sequence[tuple[int, str]], sfreq: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events with the triggers, and apart from them the triggers that have a name.

    An annotation repeats a trigger at the same moment if it spells its code. It names the
    trigger if that code and that annotation never occur without each other. Any other annotation
    at that moment is another event.
    """
    marked, coded = defaultdict(set), defaultdict(set)
    for onset, name in zip(events["onset"], events["event"], strict=True):
        marked[round(onset * sfreq)].add(name)

    def near(table: Mapping[int, set[str]], at: int) -> set[str]:
        return {name for lag in (-1, 0, 1) for name in table.get(at + lag, ())}

    for at, code in pulses:
        coded[at].add(code)
    codes_of: dict[str, set[str]] = {}
    for at, names in marked.items():
        for name in names:
            codes_of[name] = codes_of.get(name, near(coded, at)) & near(coded, at)
    new = [
        (at, code)
        for at, code in pulses
        if not any(alike(code, name, event=True) for name in near(marked, at))
    ]
    unnamed = {
        code for at, code in new if not any(code in codes_of[name] for name in near(marked, at))
    }
    further = [pulse for pulse in new if pulse[1] in unnamed]
    named = [pulse for pulse in new if pulse[1] not in unnamed]
    return joined(events, at_samples(further, sfreq)), at_samples(named, sfreq)


def merge_repeats(events: pd.DataFrame, sfreq: float, notes: list[str]) -> pd.DataFrame:
    """Make one of events that lie within a sample, have one name and differ in no field."""
    fields = [column for column in events if column not in ("onset", "event")]
    rows, kept, merged = events.to_dict("records"), [], []
    latest: dict[str, dict[Any, Any]] = {}
    for row in rows:
        twin = latest.get(row["event"])
        if (
            twin
            and (row["onset"] - twin["onset"]) * sfreq < 1.001
            and all(
                row[key] == twin[key] or not (row[key] and twin[key]) or key == "event_duration"
                for key in fields
            )
        ):
            twin.update({key: twin[key] or row[key] for key in fields})
            merged.append(row["event"])
        else:
            latest[row["event"]] = row
            kept.append(row)
    if not merged:
        return events
    names = listing(sorted(set(merged)), 6)
    notes.append(f"Events: {len(merged)} that were in the file twice ({names}) count once.")
    return joined(pd.DataFrame(kept))


def check_skew(events: pd.DataFrame, sfreq: float) -> None:
    """Warn of markers that look like a port's bits on their way to the next marker's code.

    Unlike a trigger channel, markers do not tell how long a code lasted, so none is removed.
    """
    parts = [re.fullmatch(r"(.*?) *([0-9]{1,9})", name) for name in events["event"]]
    lags = np.rint(np.diff(events["onset"].to_numpy(float)) * sfreq)
    pairs = [
        (one, other)
        for lag, (one, other) in zip(lags, pairwise(parts), strict=True)
        if lag == 1 and one and other and one[1] == other[1] and one[2] != other[2]
    ]
    if len(pairs) > 2 and all(not int(one[2]) & ~int(other[2]) for one, other in pairs):
        first, second = (part[0] for part in pairs[0])
        warn(
            f'Some markers are followed one sample later by another, as "{first}" by "{second}". '
            "The first may be only a trigger port's bits on their way to the second. If so, remove "
            'those markers, or give a corrected table as "events" in [data].'
        )


def from_epochs(epochs: Any) -> pd.DataFrame:
    """Return one row per epoch, with the columns of its metadata."""
    names: dict[int, list[str]] = {}
    for name, code in epochs.event_id.items():
        names.setdefault(code, []).append(name)
    fields = {} if epochs.metadata is None else dict(epochs.metadata.items())
    return event_table(["/".join(names[code]) for code in epochs.events[:, 2]], fields)


def read_events(path: Path, sfreq: float, *, trials: int | None = None) -> pd.DataFrame:
    """Read an event table: with onsets, or with one row for each of ``trials`` epochs."""
    table = read_table(path, lambda header: column_key(header) in (*_TIMES, *_NAMES), empty=True)
    keys = {column_key(column): column for column in table}
    named = [keys[key] for key in _NAMES if key in keys]
    names = pd.Series("", table.index, dtype=object, name="event")
    for column in named[:1] + [keys[key] for key in ("value",) if key in keys]:
        names = names.mask(names == "", table[column])
    for column in table:
        if column in named[:1] or table[column].nunique() <= 12:
            unify_case(table[column], path.name, merge=False)
    for kind in keys.keys() & {"trialtype", "eventtype", "type", "value"} if trials is None else ():
        # Exports from EEGLAB keep a boundary in "value", whatever "trial_type" says.
        names = names.mask(table[keys[kind]].str.fullmatch(_GAP), table[keys[kind]])
    names = names.mask(names == "", "n/a")
    if trials is not None:
        if len(table) != trials:
            raise StudyError(f"{path.name}: has {len(table)} rows for {trials} epochs.")
        return event_table(list(names), dict(table.drop(columns="event", errors="ignore").items()))
    key = next((key for key in _TIMES if key in keys), None)
    if key is None:
        raise StudyError(
            f'{path.name}: needs a column "onset" (seconds), "onset_ms" or "sample" (counted '
            f"from 0). It has {listing(table)}."
        )
    unit = sfreq if key == "sample" else 1000.0 if key in _MILLISECONDS else 1.0
    onsets = numbers(table[keys[key]], path.name) / unit
    if (lost := np.isnan(onsets)).any():
        text = f"{path.name}: the events in line {listing(table.index[lost])} have no onset."
        warn(f"{text} They were left out: give them one, or remove the lines.")
    fields = table.drop(columns=[keys[key], "event"], errors="ignore")[~lost]
    return event_table(list(names[~lost]), dict(fields.items()), onsets[~lost])


def with_table_fields(epochs: Any, path: Path, notes: list[str]) -> pd.DataFrame:
    """Return the epochs' own events, with further fields from a table that is timed end to end."""
    events, sfreq = from_epochs(epochs), epochs.info["sfreq"]
    zeros = epochs.selection * len(epochs.times) - epochs.tmin * sfreq
    try:
        table = read_events(path, sfreq)
    except StudyError:
        table = event_table([], {}, [])
    samples = table["onset"].to_numpy() * sfreq
    first, after = (np.searchsorted(samples, zeros + margin) for margin in (-1.5, 1.5))
    added = [column for column in table if column not in (*events, "onset", "sample")]
    if not added or (after - first != 1).any():
        notes.append(f"The recording is cut into epochs, whose own events replace {path.name}.")
        return events
    notes.append(f"Events: the epochs keep their names, and take {listing(added)} from events.tsv.")
    return events.join(table.iloc[first][added].reset_index(drop=True))


def check_onsets(events: pd.DataFrame, duration: float, name: str) -> None:
    """Raise if most of a table's events lie outside the recording; warn if some do."""
    outside = int(((events["onset"] < 0) | (events["onset"] > duration)).sum())
    text = (
        f"{name}: {outside} of its {len(events)} events lie outside the recording, "
        f"which lasts {duration:g} s."
    )
    if 2 * outside > len(events):
        raise StudyError(f'{text} Onsets are seconds; name the column "onset_ms" or "sample".')
    if outside:
        warn(f"{text} Check that the table belongs to this recording, and its unit of time.")
