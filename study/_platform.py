"""What Windows and macOS do otherwise than Linux. It loads no numerical library."""

import ctypes
import gc
import importlib
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
"""What limits each numerical library's threads, if it is set before the library is loaded."""
IN_USE = (
    "If the file is open in another program, such as Excel, close it there. Otherwise check that "
    "you have permission to use it"
)
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # seconds
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *", re.IGNORECASE)
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_OBJECTS_PER_COLLECTION = 100_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """For a while, let Python search for cycles as seldom as `tune_process` does."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _OBJECTS_PER_COLLECTION))
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def loaded(*modules: str) -> Iterator[None]:
    """Import modules, and for a while keep all their objects out of the search for cycles."""
    gc.disable()
    try:
        for name in modules:
            importlib.import_module(name)
    finally:
        gc.enable()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def tune_process() -> None:
    """Spend less time on managing memory. This is for our own processes, never a user's.

    Python would search all objects for cycles each time a library adds many, and glibc would hand
    freed arrays to the system only to fetch them again, page by page, for the next.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        library.mallopt(_M_MMAP_THRESHOLD, 2**25)
        library.mallopt(_M_TRIM_THRESHOLD, 2**28)


def rename(source: Path, target: Path) -> None:
    """Rename a file or a folder, in place of any file at ``target``.

    On Windows a virus scanner or the search index holds a new file for a moment, so a refusal is
    final only after two seconds.
    """
    for pause in (*_PAUSES, None):
        try:
            return os.replace(source, target)
        except PermissionError:
            if pause is None or target.is_dir():  # Windows refuses to replace any folder.
                raise
            time.sleep(pause)


def is_litter(path: Path) -> bool:
    """Tell whether a file is one that the Finder or Explorer leaves in folders that it shows."""
    name = path.name.lower()
    return name in (".ds_store", "thumbs.db", "desktop.ini") or name.startswith("._")


def file_stem(name: str) -> str:
    """Return a name for files. Windows keeps "con", "aux" and others for devices: they get a _."""
    return f"{name}_" if _DEVICE.fullmatch(name) else name


@cache
def _accelerate() -> Any:
    """Return Apple's library of linear algebra if its threads can be set, as from macOS 15."""
    if sys.platform != "darwin":
        return None
    try:
        library = ctypes.CDLL(_ACCELERATE)
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def accelerate_on_one_thread() -> Iterator[None]:
    """Limit Apple's Accelerate, which NumPy uses on macOS and threadpoolctl does not reach."""
    library = _accelerate()
    if library is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)
