"""The stage cache.

An entry is a folder named by a hash of its stage's version, its parameters and the *content* of
what it was made from. No path or date enters a key, so a folder can move. An entry appears by one
rename, after its files and their checksums are written, and is checked against them in each run.
"""

import hashlib
import json
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from study._errors import StudyWarning
from study._files import PARTIAL, from_json, to_json
from study._platform import is_litter, rename

_MANIFEST = "manifest.json"


class Missing(Exception):
    """A store that may not compute was asked for an entry that it lacks."""


def digest(*values: Any) -> str:
    """Hash plain values and tables. The order of a mapping's keys counts."""
    return hashlib.sha256(to_json(values).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    """Return a file's SHA-256. A process reads an untouched file once, even if it is linked."""
    status = path.stat()
    name = status.st_dev if status.st_nlink > 1 and status.st_ino else path
    state = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _hash(_File(path, (name, *state)))


@dataclass(frozen=True)
class _File:
    path: Path = field(compare=False)
    identity: tuple[Any, ...]


@lru_cache(maxsize=1 << 18)
def _hash(known: _File) -> str:
    with known.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Collect the texts of StudyWarnings, once each, in a list filled when the block ends."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StudyWarning)
        yield texts
    for item in caught:
        if not issubclass(item.category, StudyWarning):
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        elif str(item.message) not in texts:
            texts.append(str(item.message))


@dataclass(frozen=True)
class Entry:
    """A finished stage: its files, a small record, and the warnings that it gave."""

    folder: Path
    digest: str
    record: Any
    warnings: tuple[str, ...]

    def __truediv__(self, name: str) -> Path:
        return self.folder / name

    def files(self) -> dict[str, Path]:
        """Return the files that the stage wrote, by name, and none that were added since."""
        body = json.loads(json.loads((self.folder / _MANIFEST).read_bytes())["body"])
        return {name: self.folder / name for name in body["files"]}


Compute = Callable[[Path], Any]
"""Writes a stage's files into the folder given, and returns its record."""


@dataclass
class Store:
    """The cache under ``root``. With ``frozen`` it raises `Missing` in place of computing."""

    root: Path
    frozen: bool = False
    used: dict[str, Entry] = field(default_factory=dict)
    """The entries that this handle has checked and given out, by ``stage/key``."""
    on_missing: Callable[[], None] | None = None
    """Called once, when the first entry is found missing."""

    def __getstate__(self) -> dict[str, Any]:
        # Tasks are pickled in another thread, perhaps while this one is probing.
        return {"root": self.root, "frozen": False, "used": {}, "on_missing": None}

    @contextmanager
    def probing(self) -> Iterator[None]:
        """Freeze the store for a while."""
        before, self.frozen = self.frozen, True
        try:
            yield
        finally:
            self.frozen = before

    def get(self, stage: str, inputs: Any, compute: Compute) -> Entry:
        """Return the entry that ``inputs`` identify, computing it if it is absent or damaged."""
        name = f"{stage}/{digest(stage, inputs)}"
        if name in self.used:
            return self.used[name]
        folder = self.root / name
        if entry := _read(folder):
            return self.used.setdefault(name, entry)
        if self.on_missing is not None:
            call, self.on_missing = self.on_missing, None
            call()
        if self.frozen:
            raise Missing(stage)
        with self._made(stage, compute) as partial:
            return self.used.setdefault(name, _install(partial, folder))

    def put(self, stage: str, compute: Compute) -> str:
        """Store an entry under its own content, and return the ``inputs`` that `get` it."""
        with self._made(stage, compute) as partial:
            content = file_digest(partial / _MANIFEST)
            _install(partial, self.root / stage / digest(stage, content))
        return content

    @contextmanager
    def _made(self, stage: str, compute: Compute) -> Iterator[Path]:
        partial = self.root / stage / (PARTIAL + uuid.uuid4().hex[:12])
        partial.mkdir(parents=True)
        try:
            with caught_warnings() as texts:
                record = compute(partial)
            files = sorted(p for p in partial.rglob("*") if p.is_file() and not is_litter(p))
            sums = {path.relative_to(partial).as_posix(): file_digest(path) for path in files}
            body = to_json({"files": sums, "record": record, "warnings": texts})
            (partial / _MANIFEST).write_text(json.dumps({"digest": digest(body), "body": body}))
            yield partial
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def prune(self, keep: set[str]) -> tuple[int, int]:
        """Delete the entries not in ``keep``, and unfinished ones. Returns count and bytes."""
        count = size = 0
        for folder in self.root.glob("*/*"):
            ours = re.fullmatch(rf"{re.escape(PARTIAL)}[0-9a-f]{{12}}|[0-9a-f]{{32}}", folder.name)
            if ours and folder.is_dir() and f"{folder.parent.name}/{folder.name}" not in keep:
                count += 1
                size += sum(path.stat().st_size for path in folder.rglob("*"))
                shutil.rmtree(folder)
        return count, size


def _read(folder: Path) -> Entry | None:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["digest"] != digest(manifest["body"]):
            return None
        body = from_json(manifest["body"])
        if any(file_digest(folder / name) != checksum for name, checksum in body["files"].items()):
            return None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    return Entry(folder, manifest["digest"], body["record"], tuple(body["warnings"]))


def _install(partial: Path, folder: Path) -> Entry:
    """Rename a finished entry into place. Of two runs that made it, the first one's stays."""
    if folder.exists() and _read(folder) is None:
        shutil.rmtree(folder, ignore_errors=True)
    try:
        rename(partial, folder)
    except OSError:
        if not folder.exists():
            raise
    entry = _read(folder)
    if entry is None:
        raise OSError(f"{folder} does not hold what was just written to it")
    return entry
