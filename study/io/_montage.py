"""Give channels their positions, from a layout or a template: in metres, the nose along +y."""

import re
from collections.abc import Mapping
from copy import copy
from functools import cache, lru_cache
from typing import Any

import mne
import numpy as np

from study._errors import StudyError
from study._messages import listing, warn
from study.anatomy._coregister import measured_landmarks
from study.io._channels import bare, find_channel, standard_names, template
from study.io._layouts import Layout
from study.io._orientation import metres_per_unit, righting, spread, stands_upright

Places = dict[str, np.ndarray]
_STANDARD = "colin27_1005"
_ASKEW = 25
"""Degrees up to which a cap is believed to have sat as the measured nasion and ears say."""
_REFERENCE = re.compile(r"(?i)v?ref|vertex reference")


def set_positions(
    inst: Any, names: Mapping[str, str], given: Layout | str | None, notes: list[str]
) -> Places:
    """Give the EEG channels head-frame positions, in place. Return those that no channel took.

    ``given`` is a layout, a template's name, or None for the recording's own positions.
    ``names`` maps the channels' former names to their present ones.
    """
    eeg = [inst.ch_names[i] for i in mne.pick_types(inst.info, eeg=True, exclude=())]
    spare: Places = {}
    if isinstance(given, str):
        spare = _set_template(inst, eeg, names, given)
        notes.append(f"Positions: those of the template {given}.")
    else:
        if given is None:
            placed = {
                ch["ch_name"]: ch["loc"][:3] for ch in inst.info["chs"] if ch["ch_name"] in eeg
            }
        else:
            placed = _by_channel(given.points, eeg, names)
        placed = {name: p for name, p in placed.items() if np.isfinite(p).all() and p.any()}
        if len({tuple(p) for p in placed.values()}) == 1:  # a writer's filler
            _apply(inst, placed := {}, {})
        sites = standard_names(eeg)
        if len(placed) >= 4 or (placed and len(sites) < len(placed)):
            spare = _set_measured(inst, placed, sites, given, notes)
        elif name := _likely_template(eeg, sites):
            spare = _set_template(inst, eeg, names, name)
            notes.append(f"Positions: the file has none, so the template {name} is used.")
            if name != _STANDARD:
                warn(
                    "The recording has no electrode positions. From its channel names the cap was "
                    f'taken to be {name}. Set "montage" in [data] to confirm or correct this.'
                )
    places = {ch["ch_name"]: ch["loc"][:3] for ch in inst.info["chs"]}
    lacking = [name for name in eeg if not (np.isfinite(places[name]).all() and places[name].any())]
    if lacking:
        notes.append(f"Positions: none is known for {listing(lacking)}.")
    if 0 < len(lacking) < len(eeg):
        warn(
            f"No position is known for {listing(lacking)}, which is analysed as EEG all the same "
            "and enters an average reference. If such a channel is not on the scalp, give it "
            'another type under "types" in [data]. If it is, set "rename" or "montage" there.'
        )
    return spare


def place_among(placed: Places, name: str) -> np.ndarray | None:
    """Return where a site that is no channel lies, by a template fitted to those ``placed``."""
    cap = _likely_template(list(placed), standard_names(list(placed)))
    points = _template_points(cap, list(placed)) if cap else {}
    ideal, site = _by_channel(points, list(placed), {}), find_channel(name, points)
    return _fitted(ideal, placed, {name: points[site]}).get(name) if site else None


def _fitted(ideal: Places, actual: Places, wanted: Places) -> Places:
    """Carry template positions to a head, by the affine map that fits the sites of both."""
    known = np.array(list(ideal.values())).reshape(-1, 3)
    if len(known) < 8 or spread(known)[2] <= 0.01:
        return {}
    fit = np.linalg.lstsq(np.c_[known, np.ones(len(known))], [actual[n] for n in ideal])[0]
    return {name: np.r_[point, 1] @ fit for name, point in wanted.items()}


def require_match(given: Layout | str, inst: Any, names: Mapping[str, str]) -> None:
    """Raise if the recipe's montage fits few channels. Warn if it is of another size of cap."""
    eeg = [inst.ch_names[i] for i in mne.pick_types(inst.info, eeg=True, exclude=())]
    source = given if isinstance(given, str) else given.source
    points = _template_points(given, eeg) if isinstance(given, str) else given.points
    if not points:
        raise StudyError(f"the montage {source} holds no position. Choose another montage.")
    matched = _matches(points, eeg, names)
    if 2 * len(matched) < min(len(eeg), len(points)):
        raise StudyError(
            f"the montage {source} has the channels {listing(points, 4)}, but the recording has "
            f'{listing(eeg, 4)}. Choose another montage, or match the names with "rename".'
        )
    if 2 * len(standard_names(eeg)) >= len(eeg):
        return
    # Such names only count the electrodes, and the same name lies elsewhere on another cap.
    theirs, ours = ([n for n in group if _is_counted(n)] for group in (points, eeg))
    used = [i for i, name in enumerate(theirs, 1) if name in matched.values()]
    beyond = [name for name in ours if name not in matched]
    if used and (max(used) < 0.85 * len(theirs) or len(beyond) > 0.15 * len(ours)):
        warn(
            f"The montage {source} has {len(theirs)} numbered electrodes, but the recording has "
            f"{len(ours)}. Caps of different sizes use the same names for different places, so "
            'the positions are probably wrong. Set "montage" in [data] to the cap that was worn.'
        )


def _is_counted(name: str) -> bool:
    return _number(name) is not None or bool(re.fullmatch(r"[a-h]\d+", bare(name)))


@lru_cache(maxsize=4096)
def _number(name: str) -> int | None:
    found = re.fullmatch(r"(?i)(?:e|eeg|ch|chan|channel)?[-_ #]*(\d{1,4})", name)
    return int(found[1]) if found else None


def _matches(points: Mapping[str, Any], eeg: list[str], names: Mapping[str, str]) -> dict[str, str]:
    """Return the name under which a montage lists each channel."""
    former = {new: old for old, new in names.items()}
    sites = {site: name for name, site in standard_names(list(points)).items()}
    spelled = {bare(name): name for name in points}
    numbered = {_number(name): name for name in points}
    references = [name for name in points if _REFERENCE.fullmatch(name)]
    counted = all(_number(name) is not None for name in eeg if _is_counted(name))
    found = {}
    for name in eeg:
        old, number = former.get(name, name), _number(name)
        key = name if name in points else old if old in points else sites.get(name)
        if not key and not re.search("(?i)-(cz|[am][12])$", name):  # a difference of two sites
            key = spelled.get(bare(name)) or spelled.get(bare(old))
        if not key and counted and number is not None:
            key = numbered.get(number)
        # EGI's reference follows the last sensor, under one of several names.
        last = (
            number is not None and counted and number - 1 == max(filter(None, numbered), default=0)
        )
        if not key and references and (last or _REFERENCE.fullmatch(name) or name == "Cz"):
            key = references[0] if name != "Cz" or "E1" in eeg else None
        if key:
            found[name] = key
    return found


def _by_channel(points: Places, eeg: list[str], names: Mapping[str, str]) -> Places:
    return {n: np.asarray(points[key], float) for n, key in _matches(points, eeg, names).items()}


def _likely_template(eeg: list[str], sites: Mapping[str, str]) -> str | None:
    keys = {bare(name) for name in eeg}
    numbered = sum(bool(re.fullmatch(r"e\d+", key)) for key in keys)
    lettered = sum(bool(re.fullmatch(r"[a-h]\d+", key)) for key in keys)
    if numbered in (32, 64, 65, 128, 129, 256, 257) and f"e{numbered}" in keys:
        size = numbered + (bool({"cz", "vref"} & keys) and numbered in (64, 128, 256))
        return f"GSN-HydroCel-{size}" + ("_1.0" if size in (64, 65) else "")
    if lettered in (64, 128, 160, 256) and {"a32", "b32"} <= keys:
        return f"biosemi{lettered}"
    return _STANDARD if 2 * len(sites) >= len(eeg) else None


@cache
def _in_head_frame(name: str) -> dict[str, Any]:
    return mne.channels.transform_to_head(template(name).copy()).get_positions()


def _template_points(name: str, eeg: list[str]) -> Places:
    """Return a template's positions in the head frame, under its names and the amplifier's."""
    points = {site: point.copy() for site, point in _in_head_frame(name)["ch_pos"].items()}
    if name.lower() in ("biosemi32", "biosemi64") and "a32" in map(bare, eeg):
        return {f"{'AB'[i // 32]}{i % 32 + 1}": p for i, p in enumerate(points.values())}
    if larger := re.fullmatch(r"(?i)gsn-hydrocel-(64|128|256)(.*)", name):
        # The same net with its reference has one electrode more.
        whole = _template_points(f"GSN-HydroCel-{int(larger[1]) + 1}{larger[2]}", eeg)
        points |= _fitted({key: whole[key] for key in points}, points, {"Cz": whole["Cz"]})
    if name.lower().startswith("gsn") and "Cz" in points:
        points |= dict.fromkeys((f"E{len(points)}", "VREF"), points["Cz"])
    return points


def _set_template(inst: Any, eeg: list[str], names: Mapping[str, str], name: str) -> Places:
    marks = {key: copy(_in_head_frame(name)[key]) for key in ("nasion", "lpa", "rpa")}
    points = _template_points(name, eeg)
    _apply(inst, _by_channel(points, eeg, names), marks)
    return {key: point for key, point in points.items() if key not in eeg}


def _apply(inst: Any, points: dict[str, np.ndarray], marks: Mapping[str, np.ndarray]) -> None:
    montage = mne.channels.make_dig_montage(points, coord_frame="head", **marks)
    inst.set_montage(montage, on_missing="ignore", verbose="error")


def _set_measured(
    inst: Any,
    placed: dict[str, np.ndarray],
    sites: Mapping[str, str],
    given: Layout | None,
    notes: list[str],
) -> Places:
    source = "the electrode positions" + (f" in {given.source}" if given and given.source else "")
    points = np.array(list(placed.values()))
    if given is None:
        found = inst.get_montage().get_positions() if inst.info["dig"] else {}
        marks = {k: found[k] for k in ("nasion", "lpa", "rpa") if found.get(k) is not None}
    else:
        marks = {k: p for k, p in given.landmarks.items() if np.isfinite(p).all() and p.any()}
    marks = marks if len(marks) == 3 else {}
    affine = np.eye(4)
    affine[:3, :3] *= (scale := metres_per_unit(points, source))
    told = f"from {given.source}" if given and given.source else "the recording's own"
    unit = {1.0: "in m", 0.1: "in dm", 0.01: "in cm", 0.001: "in mm"}.get(scale, "on a sphere")
    notes.append(f"Positions: {told}, {unit}.")
    if given and marks:
        nasion, lpa, rpa = (scale * marks[key] for key in ("nasion", "lpa", "rpa"))
        if not 1e-3 < np.linalg.norm(np.cross(nasion - lpa, rpa - lpa)) < 0.1:
            raise StudyError(
                f"the nasion and the ears among {source} are not those of a head. Correct or "
                'remove them, or set "montage" in [data].'
            )
        affine = mne.transforms.get_ras_to_neuromag_trans(nasion, lpa, rpa) @ affine
    cap = _likely_template(list(placed), {name: sites[name] for name in placed if name in sites})
    standard = _template_points(cap, list(placed)) if cap else {}
    ideal = _by_channel(standard, list(placed), {})
    actual = mne.transforms.apply_trans(affine, np.reshape([placed[n] for n in ideal], (-1, 3)))
    try:
        turn, degrees = righting(actual, np.reshape(list(ideal.values()), (-1, 3)), source)
    except StudyError:
        if cap == _STANDARD:
            raise
        turn, degrees, ideal = np.eye(4), 0, {}  # Numbers alone do not prove which cap it is.
    measured = bool(marks) if given else measured_landmarks(inst.info) is not None
    if measured and degrees <= _ASKEW and not turn[:3, 3].any():
        turn = np.eye(4)
    if not np.array_equal(turn, np.eye(4)):
        affine, marks = turn @ affine, {}
        how = f"turned by {degrees}° to face forward" if degrees else "moved to the head's centre"
        notes.append(f"Positions: by their names they were {how}.")
    placed = {name: mne.transforms.apply_trans(affine, p) for name, p in placed.items()}
    if not ideal and not stands_upright(np.array(list(placed.values()))):
        warn(
            f"Most of {source} do not lie above the head's centre, so their axes probably point "
            "elsewhere, and their names do not tell where. Add the nasion and both ears to the "
            'positions, or set "montage" in [data].'
        )
    elif given and not (given.axes_known or ideal or marks):
        warn(
            "Neither coordsystem.json nor the channel names tell where the axes of the electrode "
            "positions point. The nose was taken to lie along +y; if it does not, every map and "
            "source is turned. Give EEGCoordinateSystem in coordsystem.json: "
            '"CapTrak" has the nose along +y, and "CTF" along +x.'
        )
    lacking = {
        n: standard[site] for n, site in sites.items() if n not in placed and site in standard
    }
    if added := _fitted(ideal, placed, lacking):
        notes.append(f"Positions: for {listing(added)} from a template fitted to the others.")
    if added or given or not np.array_equal(affine, np.eye(4)) or not inst.info["dig"]:
        marks = {key: mne.transforms.apply_trans(affine, p) for key, p in marks.items()}
        _apply(inst, placed | added, marks)
    return {
        name: mne.transforms.apply_trans(affine, point)
        for name, point in (given.points if given else {}).items()
        if name not in placed and np.isfinite(point).all() and point.any()
    }
