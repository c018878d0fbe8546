"""Run independent tasks on threads, or on the user's executor."""

import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol, Self, TypeVar

from ldtools import checks

_IN_FLIGHT_PER_WORKER = 4


class Task(Protocol):
    def __call__(self, stop: threading.Event | None = None) -> Any:
        """Do the work, but give up soon after `stop` is set."""


SomeTask = TypeVar("SomeTask", bound=Task)


class Workers:
    """Kernels release the GIL, so threads use all cores, and the main one is free for Ctrl-C."""

    def __init__(self, workers: int | None = None, executor: Executor | None = None) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self.count = _cores() if workers is None else checks.integer("workers", workers, 1)
        self._own = executor is None
        self._executor = executor or ThreadPoolExecutor(self.count, thread_name_prefix="ldtools")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._own:
            self._executor.shutdown(wait=False, cancel_futures=True)

    def run(
        self, tasks: Iterable[SomeTask], give_up: Callable[[], bool] = bool
    ) -> Iterator[tuple[SomeTask, Any]]:
        """Each task with its result, as they finish. Only a few are submitted at a time."""
        waiting = iter(tasks)
        flying: dict[Future[Any], SomeTask] = {}
        stop = threading.Event() if isinstance(self._executor, ThreadPoolExecutor) else None
        try:
            while not give_up():
                room = _IN_FLIGHT_PER_WORKER * self.count - len(flying)
                for task in itertools.islice(waiting, room):
                    flying[self._executor.submit(task, stop)] = task
                if not flying:
                    return
                for future in wait(flying, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    yield flying.pop(future), future.result()
        finally:
            if stop:
                stop.set()
            for future in flying:
                future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
