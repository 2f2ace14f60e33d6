"""Independent jobs across processes, with results that do not depend on how many there are."""

import os
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Generic, TypeVar, cast

import joblib
from threadpoolctl import threadpool_limits

from fas import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")
Value = TypeVar("Value")

_CONNECT_TIMEOUT_S = 10
_JOBS_PER_THREAD = 4  # queued on a cluster, so that no worker waits for this process
_KEPT = "A study carries on with --resume."


@dataclass(frozen=True)
class Shared(Generic[Value]):
    """A value of which each process keeps the first copy that it is sent, with what that caches."""

    copy: Value = field(compare=False)
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    @property
    def value(self) -> Value:
        """This process's own."""
        return cast(Value, _first_copy(self))


@lru_cache(maxsize=4)
def _first_copy(shared: Shared[Any]) -> Any:
    return shared.copy


def all_cores() -> int:
    """How many cores this process may use."""
    return int(joblib.cpu_count())


def map_in_order(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int, scheduler: str | None = None
) -> Iterator[Result]:
    """`map`, on that many processes, or else on the Dask cluster at the address `scheduler`.

    Each job keeps to one thread, as the matrices are small. Only a few jobs are drawn ahead.
    """
    if workers < 1:
        raise InputError(f"There must be at least 1 worker, not {workers}.")
    if scheduler is not None:
        yield from _map_on_cluster(work, jobs, scheduler)
    elif workers == 1:
        with threadpool_limits(1):
            yield from map(work, jobs)
    else:
        # More processes than cores would only take memory.
        yield from _map_on_processes(work, jobs, min(workers, max(all_cores(), 2)))


def _map_on_processes(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int
) -> Iterator[Result]:
    with (
        joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),)
        ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on Ctrl-C
        parallel = joblib.Parallel(n_jobs=workers, return_as="generator")
        shared = Shared(work)
        try:
            yield from parallel(joblib.delayed(_do)(shared, job) for job in jobs)
        except BrokenExecutor:
            raise InputError(
                f"A worker was killed, perhaps for want of memory. Try fewer workers. {_KEPT}"
            ) from None


def _do(work: Shared[Callable[[Job], Result]], job: Job) -> Result:
    return work.value(job)


def _end_with(parent: int) -> None:
    """Make a worker follow its parent if that is killed; it would otherwise idle for minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _map_on_cluster(
    work: Callable[[Job], Result], jobs: Iterable[Job], scheduler: str
) -> Iterator[Result]:
    with _client(scheduler) as client:
        ahead = _JOBS_PER_THREAD * max(sum(client.nthreads().values()), 1)
        pending: deque[Any] = deque()
        for job in jobs:
            pending.append(client.submit(_on_one_thread, work, job, pure=False))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
    """A connection to a cluster, whose failures become sentences."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    connect: Callable[..., Any] = distributed.Client
    try:
        client = connect(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. Give the address that "
            "`dask scheduler` printed, or leave out --scheduler."
        ) from None
    with client:
        try:
            yield client
        except (CancelledError, OSError, ImportError, distributed.KilledWorker) as error:
            raise InputError(
                f"The Dask cluster at {scheduler!r} failed ({type(error).__name__}). Check that it "
                f"is running, with the same faslab on every worker. {_KEPT}"
            ) from None


def _on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    with threadpool_limits(1):
        return work(job)
