"""Runs jobs on all cores."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from typing import Any, TypeVar

from controller_service.studies.child_process import follow_parent
from controller_service.studies.simulation.running import Progress

T = TypeVar("T")

_POLL = 0.2  # s
_CANCELLED = -1  # the place of that flag, after each job's fraction done
_board: Any = None  # in a worker, the array that it shares with its parent


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(jobs: Sequence[Callable[[Progress], T]], progress: Progress, workers: int | None = None) -> list[T]:
    """Return the results in order. A job must be picklable, and reports the fraction that it has done."""
    workers = min(workers or cores(), len(jobs))
    if workers <= 1:
        return [job(_share_of(progress, index, len(jobs))) for index, job in enumerate(jobs)]
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of running threads
    board = context.RawArray("d", len(jobs) + 1)
    with ProcessPoolExecutor(workers, context, _start_worker, (board,)) as pool:
        try:
            futures = [pool.submit(_run, job, index) for index, job in enumerate(jobs)]
            while (waited := wait(futures, _POLL, FIRST_EXCEPTION)).not_done:
                for future in waited.done:
                    future.result()
                progress(sum(board) / len(jobs))
            return [future.result() for future in futures]
        finally:
            board[_CANCELLED] = 1
            pool.shutdown(cancel_futures=True)


def _share_of(progress: Progress, index: int, count: int) -> Progress:
    return lambda done: progress((index + done) / count)


def _start_worker(board: Any) -> None:
    global _board
    _board = board
    follow_parent()


def _run(job: Callable[[Progress], T], index: int) -> T:
    def report(done: float) -> None:
        if _board[_CANCELLED]:
            raise InterruptedError
        _board[index] = done

    result = job(report)
    report(1.0)
    return result
