"""The report and the page of a reproduction, each one HTML file that needs no network."""

import base64
import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from study._files import atomic, read_json, write_bytes
from study._messages import by_weight, listing, merged
from study.report._figures import PANEL

if TYPE_CHECKING:
    from study.pipeline.output._summary import Summary

_ASSETS = Path(__file__).parent / "assets"
_SCRIPTS = ("page.js", "curation.js", "edits.js", "components.js", "browsers.js", "explorer.js")
_MOST_EMBEDDED = 4_000_000
"""Bytes. Subjects' pictures that take more go into files beside the page."""
_MOST_PANELS = 8_500_000
"""So do they if all panels together take more, which leaves room for tables within 10 MB."""


def _clipped(text: str, most: int = 1500) -> str:
    """Cut the middle out of a text that lists very many subjects. Its remedy is at the end."""
    if len(text) <= most:
        return text
    start, end = text[: most // 3], text[most // 3 - most :]
    return f"{start} [… {len(text) - most:,} letters left out …] {end}"


def _render(template: str, scripts: Iterable[str], folder: Path, **values: Any) -> None:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    pages.filters["clipped"] = _clipped
    pages.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    css, *parts = ((_ASSETS / name).read_text(encoding="utf-8") for name in ("page.css", *scripts))
    # The page's policy lets no script run but the one with this hash.
    script = "\n".join(parts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = pages.get_template(template).render(values, css=css, script=script, script_hash=digest)
    write_bytes(page.encode(errors="replace"), folder / "report.html")


def _stem(name: str, taken: set[str]) -> str:
    """Return a file name that is safe anywhere, and not yet taken even if case is ignored."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:60] or "result"
    stem, count = plain, 1
    while stem.lower() in taken:
        count += 1
        stem = f"{plain}-{count}"
    taken.add(stem.lower())
    return stem


def _panel(name: str, source: Path, folder: Path, taken: set[str]) -> dict[str, Any]:
    """Read what was drawn, and copy its figures to the output."""
    panel = read_json(source / PANEL)
    for figure in panel["figures"]:
        figure["file"] = f"figures/{_stem(name[:40] + '-' + figure['view'], taken)}"
        for suffix in (".png", ".svg"):
            with atomic(folder / (figure["file"] + suffix)) as partial:
                shutil.copyfile(source / (figure["view"] + suffix), partial)
    return panel


def _subject_panels(drawn: Mapping[str, Any], folder: Path) -> list[Any]:
    """Return the subjects' panels for the page or, if they are many, write them beside it."""
    paths = [source / PANEL for _, source in sorted(drawn["subjects"].items())]
    others = filter(None, [drawn["clusters"], *drawn["results"].values()])
    room = _MOST_PANELS - sum((source / PANEL).stat().st_size for source in others)
    if sum(path.stat().st_size for path in paths) <= min(room, _MOST_EMBEDDED):
        return [read_json(path) for path in paths]
    # A page that was opened as a file may load scripts, but may not fetch data.
    for number, path in enumerate(paths, 1):
        text = json.dumps(read_json(path), allow_nan=False, separators=(",", ":"))
        script = f'window["subject-{number}"] = {text};'
        write_bytes(script.encode(), folder / "subjects" / f"{number}.js")
    return []


def _curation(drawn: Mapping[str, Any], browser: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the state from which the page's edits start, if the study has ICs."""
    if not (state := drawn.get("curation")):
        return None
    state = state | {"subjects": sorted(drawn["subjects"])}
    if browser and browser["imported"]:  # Fixed clusters keep these names only as edits.
        names = state["edits"]["rename"] | state["names"]
        state["edits"] = state["edits"] | {"rename": names}
    return state


def _counts(summary: "Summary") -> list[tuple[str, str]]:
    subjects, ics = summary.subjects, summary.components
    used, total = int((subjects["status"] == "included").sum()), len(subjects)
    counts = [
        (
            str(used) if used == total else f"{used} of {total}",
            "subject" + ("s" if total != 1 else ""),
        )
    ]
    trials = subjects.filter(regex="^trials_(?!dropped$)").sum().sum()
    if trials:
        counts.append((f"{int(trials):,}", "trials kept"))
    if len(ics):
        counts.append((f"{int(ics['kept'].sum()):,} of {len(ics):,}", "ICs kept"))
    if len(summary.clusters):
        counts.append((str(len(summary.clusters)), "clusters"))
    return counts


def write_report(summary: "Summary", drawn: Mapping[str, Any], folder: Path) -> None:
    """Write ``report.html`` and ``figures/``.

    Parameters
    ----------
    summary : Summary
        The study. A result that was not drawn is shown without figures.
    drawn : mapping
        The folders that `draw_result`, `draw_subject` and `draw_clusters` filled: by name under
        "results" and "subjects", and one or None under "clusters". Under "curation", the state
        from which edits of ICs and clusters start.
    folder : Path
        The output folder.
    """
    from study.report._evidence import stability
    from study.report._findings import describe
    from study.report._quality import quality
    from study.report._shapes import shapes
    from study.report._tables import page_table

    taken: set[str] = set()
    clusters: dict[str, Any] = {}
    if len(summary.clusters):
        clusters = {
            "figures": [],
            "browser": None,
            "measures": {},
            "table": page_table(summary.clusters),
        }
        if drawn["clusters"]:
            clusters |= _panel("clusters", drawn["clusters"], folder, taken)
    results: list[dict[str, Any]] = []
    for name in dict.fromkeys([*summary.results, *drawn["results"]]):
        if name in drawn["results"]:
            panel = _panel(name, drawn["results"][name], folder, taken)
        else:
            panel = describe(summary.results[name]) | {"figures": [], "explorer": None}
        for finding in panel["findings"]:
            if finding["cluster"] is not None:
                finding["evidence"] += stability(summary.clusters, finding["cluster"])
        warnings, notes = by_weight(panel["warnings"])
        results.append(panel | {"name": name, "warnings": warnings, "notes": notes})
        for figure in panel["figures"] if clusters else ():
            for number, part in figure["clusters"].items():
                part |= {"title": f"{name} in cluster {number}", "file": figure["file"]}
                clusters["measures"].setdefault(number, []).append((name, panel["topic"], part))
    curation = _curation(drawn, clusters.get("browser"))
    subjects = quality(summary.subjects)
    warnings, notes = by_weight(summary.warnings)
    warnings += merged({result["name"]: result["warnings"] for result in results})
    if marked := subjects["standing_out"]:
        notes.append(f"The table of subjects marks {listing(marked)} for the quality of the data.")
    pictured = curation or clusters or any(result["explorer"] for result in results)
    _render(
        "report.html",
        _SCRIPTS,
        folder,
        title=summary.name or "Study",
        counts=_counts(summary),
        failures=[f"{what[:1].upper()}{what[1:]}: {why}" for what, why in summary.failures.items()],
        warnings=warnings,
        notes=notes,
        remarks=list(dict.fromkeys(text for result in results for text in result["remarks"])),
        comparisons=[(name, page_table(table)) for name, table in summary.comparisons.items()],
        designs=[(name, page_table(table)) for name, table in summary.designs.items()],
        dropped=page_table(
            summary.trials.loc[
                :, (summary.trials.notna() & summary.trials.astype(object).ne("")).any()
            ]
        ),
        **subjects,
        sessions=page_table(summary.sessions.drop(columns=["flags", "notes"], errors="ignore")),
        curation=curation,
        embedded=_subject_panels(drawn, folder),
        clusters=clusters,
        results=results,
        shapes=shapes() if pictured else None,
        methods=summary.methods,
        references=summary.references,
        recipe=json.dumps(summary.recipe, indent=2, ensure_ascii=False, default=str),
        versions=", ".join(f"{name} {version}" for name, version in summary.versions.items()),
    )


def write_reproduction(name: str, reproduction: Any, folder: Path) -> None:
    """Write a reproduction's ``report.html``, ``tables/`` and ``figures/``."""
    from study.io._tables import write_table
    from study.report._images import save_figure
    from study.report._tables import page_table

    tables, figures, taken = [], [], set[str]()
    for key, table in reproduction.tables.items():
        file = f"tables/{_stem(key, taken)}.tsv"
        write_table(table, folder / file)
        tables.append(
            {
                "table": page_table(table),
                "caption": reproduction.captions.get(key, ""),
                "file": file,
            }
        )
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    taken.clear()
    for key, figure in reproduction.figures.items():
        file, caption = f"figures/{_stem(key, taken)}", reproduction.captions.get(key, "")
        figures.append(
            save_figure(figure, folder / file) | {"title": "", "caption": caption, "file": file}
        )
    _render(
        "reproduction.html",
        ("page.js",),
        folder,
        title=reproduction.title or name,
        paragraphs=reproduction.paragraphs,
        tables=tables,
        figures=figures,
    )
