"""The output folder: whose it is, who may write to it, and which of its files are current.

``provenance.json`` lists the files that a run published, with their checksums. No other file is
ever replaced or deleted. When a run finds that the published files are out of date, it moves them
to ``previous/`` before it computes anything, and deletes them there once it has new ones.
"""

import errno
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from study._errors import StudyError
from study._files import PARTIAL, atomic, read_json, write_json
from study._platform import IN_USE, rename
from study.pipeline._store import Store, file_digest

FORMAT = 1
"""The version of the folder's layout. Every later release must open every earlier one."""
_TOOL = "eegstudy"
_LARGE = 32e6  # bytes
_PREVIOUS = "previous"
_SUBFOLDERS = ("tables", "results", "figures", "subjects")
_REMEDIES = {
    errno.EACCES: f"{IN_USE}, or choose another output folder. Then run again",
    errno.ENOSPC: "Free some space (`study prune` helps) and run again",
    errno.EDQUOT: "Free some space (`study prune` helps) and run again",
    errno.EFBIG: "Lift the limit on file sizes and run again",
}


@contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    """Turn a failure to read or write into an error that says what to do."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        remedy = _REMEDIES.get(error.errno, "Repair this, or choose another output folder")
        raise StudyError(
            f"{_culprit(error) or path}: {error.strerror}. {remedy}; finished stages are kept."
        ) from error


def _culprit(error: OSError) -> Any:
    """Return the file that an error is about. Of a renaming, it is not the temporary name."""
    return error.filename2 if error.filename2 and PARTIAL in str(error.filename) else error.filename


@dataclass(frozen=True)
class Folder:
    """A study's output folder."""

    path: Path

    @property
    def store(self) -> Store:
        """A new handle on the stage cache."""
        return Store(self.path / "cache")

    def provenance(self) -> dict[str, Any] | None:
        """Return the folder's record, or None if no study has written here."""
        path = self.path / "provenance.json"
        if not path.is_file():
            return None
        try:
            record = read_json(path)
            ours = record["tool"] == _TOOL and isinstance(record["format"], int)
        except (ValueError, KeyError, TypeError):
            ours = False
        if not ours:
            raise StudyError(
                f"{path} is damaged, or is another program's. Choose another output folder or, if "
                "this is a study's, delete the file and the results beside it: the cache is kept."
            )
        if record["format"] > FORMAT:
            raise StudyError(
                f"{self.path} has format version {record['format']}, and this release of study "
                f"reads up to version {FORMAT}. Upgrade the package eegstudy."
            )
        for name in (*record["files"], *record["previous"]):
            parts = PurePosixPath(name).parts
            inside = len(parts) == 1 or (len(parts) == 2 and parts[0] in _SUBFOLDERS)
            if not inside or ".." in parts or set(name) & set("\\:") or name.startswith("/"):
                raise StudyError(f'{path} lists "{name}", which is not a file of a study.')
        return record

    def _record(self, **changes: Any) -> None:
        blank = {"tool": _TOOL, "complete": False, "files": {}, "previous": [], "cache": []}
        record = blank | (self.provenance() or {}) | changes | {"format": FORMAT}
        write_json(record, self.path / "provenance.json", indent=1)

    def claim(self) -> None:
        """Mark the folder as a study's, unless it is one."""
        if self.path.exists() and not self.path.is_dir():
            raise StudyError(f"{self.path} is a file. The output needs a folder.")
        if self.provenance() is None:
            self._record()

    @contextmanager
    def lock(self, waiting: Callable[[str], None]) -> Iterator[None]:
        """Keep other runs from publishing or pruning. The system frees a dead process's lock."""
        from filelock import FileLock, Timeout

        (self.path / "cache").mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / "cache" / "lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            waiting(f"Another run is using {self.path}. Waiting for it to end.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def require_free(self, names: Iterable[str]) -> None:
        """Raise if publishing these names would replace a file that no run has published."""
        record = self.provenance()
        for name in names:
            if (self.path / name).exists() and not (record and name in record["files"]):
                raise StudyError(
                    f"{self.path / name} was not written by this study, which needs the name. "
                    "Move the file, or choose another output folder."
                )

    def holds(self, files: Mapping[str, Path]) -> bool:
        """Tell whether exactly these files are published, and are intact."""
        record = self.provenance()
        sums = {name: file_digest(path) for name, path in files.items()}
        return bool(record and record["complete"] and record["files"] == sums) and all(
            _intact(self.path / name, checksum) for name, checksum in sums.items()
        )

    def withdraw(self) -> None:
        """Set the published files aside, so that they cannot pass for the coming run's.

        If one cannot be moved, as when Excel has it open on Windows, all stay as they were.
        """
        record = self.provenance()
        if not record or not record["files"]:
            return
        self._record(complete=False, previous=sorted({*record["previous"], *record["files"]}))
        moved = {}
        try:
            for name, checksum in record["files"].items():
                path, target = self.path / name, self.path / _PREVIOUS / name
                if not path.is_file():
                    continue
                if not _intact(path, checksum):  # Someone's edit gets a name that is never deleted.
                    target = target.with_stem(f"{path.stem}-edited-{file_digest(path)[:8]}")
                target.parent.mkdir(parents=True, exist_ok=True)
                rename(path, target)
                moved[path] = target
        except PermissionError:
            for path, target in moved.items():
                rename(target, path)
            self._record(**record)
            raise
        self._record(files={})

    def publish(self, files: Mapping[str, Path], about: Mapping[str, Any]) -> None:
        """Copy a run's files into place, and record what they came from."""
        if not self.holds(files):
            self.withdraw()
            self.require_free(files)
            self._record(complete=False, files={name: file_digest(p) for name, p in files.items()})
            for name, source in files.items():
                with atomic(self.path / name) as partial:
                    _link_or_copy(source, partial)
        self._record(**about, complete=True)
        in_use = []
        for name in (self.provenance() or {})["previous"]:
            try:
                (self.path / _PREVIOUS / name).unlink(missing_ok=True)
            except PermissionError:
                in_use.append(name)
        for name in (*_SUBFOLDERS, ""):
            with suppress(OSError):
                (self.path / _PREVIOUS / name).rmdir()
            for path in (self.path / name).glob(f"{PARTIAL}*"):
                path.unlink(missing_ok=True)
        self._record(previous=in_use)

    def finished(self) -> dict[str, Any]:
        """Return the record of a folder whose last run came to its end."""
        record = self.provenance()
        if record is None:
            raise StudyError(f"{self.path} is not a study's output folder: no provenance.json.")
        if not record["complete"]:
            raise StudyError(
                f"{self.path} holds no current results, since its last run did not finish. "
                "Run the study again: it resumes where it stopped."
            )
        return record

    def verified(self, name: str, sums: Mapping[str, str]) -> Path:
        """Return a published file, if it still is what the run wrote."""
        if not _intact(self.path / name, sums[name]):
            raise StudyError(
                f"{self.path / name} is missing, or has changed since this study was opened or "
                "run. Run the study again to restore it."
            )
        return self.path / name

    def prune(self) -> tuple[int, int]:
        """Delete the cache entries that the last run did not use. Returns count and bytes."""
        return self.store.prune(set(self.finished()["cache"]))


def _link_or_copy(source: Path, target: Path) -> None:
    """Keep a large file on the disk only once. If it is edited, the cache's checksum shows that."""
    if source.stat().st_size > _LARGE:
        with suppress(OSError):  # Not every file system has links.
            return target.hardlink_to(source)
    shutil.copyfile(source, target)


def _intact(path: Path, checksum: str) -> bool:
    return path.is_file() and file_digest(path) == checksum
