"""Where jobs run: in local processes or on a Dask cluster. Both outlive the loss of a worker."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from tollgym.support.errors import InputError, require
from tollgym_baselines.jobs import Job, Outcome, failure, run_job

Work = Callable[[Job], Outcome]

_ATTEMPTS = 3  # a job that takes down this many workers is itself the cause
_one_at_a_time = threading.Lock()


def run_locally(
    jobs: list[Job], processes: int, work: Work = run_job
) -> Iterator[tuple[Job, Outcome]]:
    """Yield outcomes as they finish. Each process is a pool of its own, so it can die alone."""
    context = multiprocessing.get_context("spawn")
    # Workers end when this pipe closes, be it by an exception here or by a kill.
    reading_end, writing_end = context.Pipe(duplex=False)
    waiting = deque((job, 1) for job in jobs)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[ProcessPoolExecutor, Job, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                pool = (
                    idle.pop() if idle else ProcessPoolExecutor(1, context, _start, (reading_end,))
                )
                try:
                    future = pool.submit(work, waiting[0][0])
                except BrokenProcessPool:  # it died between two jobs
                    continue
                running[future] = (pool, *waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, job, attempt = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield job, future.result()
                elif attempt < _ATTEMPTS:
                    waiting.appendleft((job, attempt + 1))
                else:
                    yield job, failure(job, f"its process died {_ATTEMPTS} times")
    finally:
        for pool in idle:
            pool.shutdown()
        writing_end.close()


def _start(reading_end: Any) -> None:
    def end_with_caller() -> None:
        reading_end.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
    threading.Thread(target=end_with_caller, daemon=True).start()


def run_on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, Outcome]]:
    """Yield outcomes as they finish. The scheduler itself runs a lost worker's jobs again."""
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        futures = {client.submit(_run_under_lock, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # it killed its workers, or they cannot import tollgym
                outcome = failure(job, f"{type(error).__name__}: {error}")
            future.release()
            yield job, outcome


def _run_under_lock(job: Job) -> Outcome:
    """SB3 draws from global generators, so two runs in one process would change each other."""
    with _one_at_a_time:
        return run_job(job)
