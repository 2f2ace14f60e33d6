"""Independent jobs across processes, with results that do not depend on how many there are."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

from fas import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")


def map_in_order(
    work: Callable[[Job], Result], jobs: Iterable[Job], workers: int
) -> Iterator[Result]:
    """`map`, on that many processes. Each keeps to one thread: the matrices are small."""
    if workers < 1:
        raise InputError(f"There must be at least 1 worker, not {workers}.")
    if workers == 1:
        with threadpool_limits(1):
            yield from map(work, jobs)
    else:
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
            parallel = joblib.Parallel(n_jobs=workers, return_as="generator")
            yield from parallel(joblib.delayed(work)(job) for job in jobs)
