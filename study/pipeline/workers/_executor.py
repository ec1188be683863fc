"""Where tasks run: in this process, in local workers, or on a Dask cluster."""

import importlib
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from study._errors import StudyError
from study._platform import THREAD_VARIABLES, accelerate_on_one_thread, rare_collections
from study.pipeline.workers._local_queue import LocalQueue, Task

_WORKER_BYTES = 1e9


@contextmanager
def steady() -> Iterator[None]:
    """Compute on one thread, so that no number depends on the cores, and keep MNE quiet."""
    import mne

    if any(os.environ.get(variable) != "1" for variable in THREAD_VARIABLES):
        import scipy.linalg  # noqa: F401  Only libraries that are loaded can be limited.
    limits = _thread_pools(len(sys.modules)).limit(limits=1)
    with limits, accelerate_on_one_thread(), rare_collections(), mne.use_log_level("error"):
        yield


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Find the libraries that have threads. Only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def default_jobs(bytes_per_job: float) -> int:
    """Return the number of workers that both the cores and the free memory allow."""
    import joblib

    return int(max(1, min(joblib.cpu_count(), free_memory() // bytes_per_job)))


def free_memory() -> float:
    """Return the bytes that can still be used, within a container's or a job's limit."""
    import psutil

    free = float(psutil.virtual_memory().available)
    folders = ["/sys/fs/cgroup"]
    try:
        with open("/proc/self/cgroup") as file:
            groups = [line[3:].strip() for line in file if line.startswith("0::")]
    except OSError:
        groups = []
    for part in groups[0].strip("/").split("/") if groups else []:
        folders.append(f"{folders[-1]}/{part}")
    limits = [f"{folder}/memory.max" for folder in folders]
    for path in [*limits, "/sys/fs/cgroup/memory/memory.limit_in_bytes"]:
        try:
            with open(path) as file:
                free = min(free, float(file.read()))
        except (OSError, ValueError):
            continue
    return free


def _import_libraries() -> None:
    for name in (
        "study.pipeline.workers._stage_runs",
        "study.pipeline._subject",
        "study.preprocess._clean",
        "mne.io.edf",
        "scipy.signal",
        "study.analysis.network._network",
        "sklearn.cluster",
        "matplotlib.figure",
    ):
        importlib.import_module(name)
    importlib.import_module("xarray").DataArray([0])  # The first one loads Dask, if it is there.


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with steady():
        return function(*arguments)


@dataclass
class Executor:
    """Runs tasks on ``jobs`` local processes, of which this is one, or through Dask."""

    jobs: int | Callable[[], int] = 1
    """A function is asked when there first is work to share."""
    scheduler: Any = None
    """A client, or a scheduler's address."""
    shared: Path = Path()
    """A folder that a scheduler's workers see too."""
    _queue: LocalQueue = field(default_factory=LocalQueue)

    def local_workers(self) -> int:
        """Return the number of processes on this machine besides this one."""
        if self.scheduler is not None:
            return 0
        if callable(self.jobs):
            self.jobs = self.jobs()
        return self.jobs - 1

    @property
    def running(self) -> bool:
        """Whether local workers have been given anything to do."""
        return self._queue.workers > 0 and self.local_workers() > 0

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Yield ``function(item)`` for each item in order, holding few of them at a time."""
        rest = iter(items)
        head = list(islice(rest, 2))
        items = chain(head, rest)
        if head and self.scheduler is not None:
            from study.pipeline.workers._dask import map_on_dask

            return map_on_dask(self.scheduler, self.shared, partial(_call, function), items)
        if len(head) < 2 or not self.local_workers():
            return (_call(function, item) for item in items)
        return self._on_processes(function, items)

    def _on_processes(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        pending: deque[Task] = deque()
        for item in items:
            pending.append(self.start(function, item, urgent=True))
            if len(pending) >= 3 * (self.local_workers() + 1):
                yield self.wait(pending.popleft())
        while pending:
            yield self.wait(pending.popleft())

    def warm_up(self) -> None:
        """Start one local worker, whose imports take seconds, before their number is known."""
        jobs = default_jobs(_WORKER_BYTES) if callable(self.jobs) else self.jobs
        if self.scheduler is None and jobs > 1 and not self._queue.workers:
            self._queue.workers = 1
            self._queue.add(Task(_import_libraries))

    def start(
        self,
        function: Callable[..., Any],
        item: Any,
        *,
        after: Task | None = None,
        urgent: bool = False,
    ) -> Task:
        """Queue ``function(item)`` locally. The value of ``after`` is a second argument."""
        self._queue.workers = self.local_workers()
        return self._queue.add(Task(partial(_call, function, item), after), urgent=urgent)

    def wait(self, task: Task) -> Any:
        """Return the value of a task that was started, and take on tasks meanwhile."""
        try:
            return self._queue.wait(task)
        except BrokenExecutor as error:
            raise StudyError(
                "A worker process was killed, most likely for lack of memory. Finished work "
                f"is kept: run again with fewer than {self.jobs} jobs."
            ) from error

    def stop(self, *, kill: bool = False) -> None:
        """Drop the local tasks that have not begun and, with ``kill``, those that have."""
        self._queue.stop(kill=kill)


@contextmanager
def head_start(jobs: int | None) -> Iterator[None]:
    """Let the first worker of a coming run load its libraries while this process loads its own."""
    executor = Executor(jobs or partial(default_jobs, _WORKER_BYTES))
    executor.warm_up()
    try:
        yield
    finally:
        executor.stop(kill=True)
