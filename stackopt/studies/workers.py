"""Independent points on local processes or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from typing import Any, TypeAlias

import loky

# Each point's position with its result, or with None if it killed its worker.
Finished: TypeAlias = Iterator[tuple[int, Any]]


def locally(job: Callable[[Any], Any], points: dict[int, Any], workers: int | None) -> Finished:
    count = min(workers or loky.cpu_count(), len(points))
    # A daemonic process, such as a pool's worker, may have no children.
    if count <= 1 or multiprocessing.current_process().daemon:
        yield from ((index, job(point)) for index, point in points.items())
        return
    left = dict(points)
    while left:
        yield from _until_a_death(job, left, count)
        # A death fails every waiting point. With one worker, the first to fail is the cause.
        suspects = dict(list(left.items())[: 4 * count])
        for index, result in _until_a_death(job, suspects, 1):
            del left[index]
            yield index, result
        if suspects:
            del left[min(suspects)]
            yield min(suspects), None


def on_dask(job: Callable[[Any], Any], points: dict[int, Any], client: Any) -> Finished:
    import distributed

    # A task, unlike scattered data, is made again if the worker that holds it is lost.
    shared = client.submit(_unwrap, (job,), pure=False)
    futures = dict(zip(client.map(_apply, list(points.values()), job=shared, pure=False), points, strict=True))
    try:
        for future in distributed.as_completed(futures):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield futures[future], None
    finally:
        client.cancel(list(futures))


def _until_a_death(job: Callable[[Any], Any], left: dict[int, Any], count: int) -> Finished:
    """Removes from `left` each point that finishes."""
    if not left:
        return
    # With a timeout, idle workers leave by themselves if this process is killed.
    pool = loky.ProcessPoolExecutor(count, timeout=10, env={"OMP_NUM_THREADS": "1"})
    try:
        futures = {pool.submit(job, point): index for index, point in left.items()}
        for future in as_completed(futures):
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                del left[futures[future]]
                yield futures[future], future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _unwrap(wrapped: tuple[Any]) -> Any:
    return wrapped[0]


def _apply(point: Any, job: Callable[[Any], Any]) -> Any:
    return job(point)
