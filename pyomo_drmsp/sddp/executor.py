"""Shares tasks out among threads and MPI ranks, and stops them all at a deadline or on Ctrl-C.

Results never depend on who ran a task: each task has LP solvers of its own, reads only what was agreed
before, and writes its own part of an array that starts as zeros.
"""

from __future__ import annotations

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.lp.backend import COUNTED

#: Returns the counts of the LP work that it did.
Task = Callable[[], Ints]


class Halt(Exception):
    """The time is up or the user has interrupted; the work in hand is dropped."""


class Executor:
    def __init__(self, workers: int = 1, comm: Any = None) -> None:
        self.workers = workers
        self._comm: Any = comm if comm is not None and comm.Get_size() > 1 else None
        self.rank: int = 0 if self._comm is None else comm.Get_rank()
        self.size: int = 1 if self._comm is None else comm.Get_size()
        self.counts = np.zeros(len(COUNTED), dtype=np.int64)
        self.deadline = math.inf
        self.is_interrupted = False
        self._is_cancelled = False
        self._helpers = ThreadPoolExecutor(workers - 1, "drsddp") if workers > 1 else None

    def close(self) -> None:
        if self._helpers is not None:
            self._helpers.shutdown()

    def poll(self) -> None:
        """For use inside a task."""
        if self._is_cancelled or self.is_interrupted or time.perf_counter() > self.deadline:
            raise Halt

    def poll_if_alone(self) -> None:
        """For work that every rank repeats, which none of them may leave on its own."""
        if self._comm is None:
            self.poll()

    def run(self, tasks: Sequence[Task], *outputs: np.ndarray) -> None:
        """Afterwards every rank has all of the outputs, or else every rank raises Halt."""
        counts, is_halted = np.zeros(len(COUNTED), dtype=np.int64), False
        try:
            counts = self._run_here(tasks[self.rank :: self.size])
        except Halt:
            is_halted = True
        if self._comm is not None:
            counts, is_halted = self._exchange(counts, is_halted, outputs)
        self.counts += counts
        if is_halted:
            raise Halt

    def _run_here(self, tasks: Sequence[Task]) -> Ints:
        queue, self._is_cancelled = iter(tasks), False
        if self._helpers is None or len(tasks) < 2:
            return self._work(queue)
        others = [self._helpers.submit(self._work, queue) for _ in range(min(self.workers, len(tasks)) - 1)]
        try:
            counts = self._work(queue)
        finally:
            errors = [error for other in others if (error := other.exception()) is not None]
            self._is_cancelled = False
            for error in errors:
                if not isinstance(error, Halt):
                    raise error
        return counts + sum(other.result() for other in others)

    def _work(self, queue: Iterator[Task]) -> Ints:
        counts = np.zeros(len(COUNTED), dtype=np.int64)
        try:
            for task in queue:
                self.poll()
                counts += task()
        except BaseException:
            self._is_cancelled = self._helpers is not None
            raise
        return counts

    def _exchange(self, counts: Ints, is_halted: bool, outputs: Sequence[np.ndarray]) -> tuple[Ints, bool]:
        from mpi4py import MPI

        sums = np.append(counts, [is_halted, self.is_interrupted])
        self._comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        self.is_interrupted |= bool(sums[-1])
        for output in outputs:
            # Each word is zero on all ranks but one, so a bitwise OR copies it exactly.
            self._comm.Allreduce(MPI.IN_PLACE, output.view(np.int64), MPI.BOR)
        return sums[:-2], bool(sums[-2])

    def agree(self, value: Any) -> Any:
        """Rank 0's value, for anything that depends on a clock or on the user."""
        return value if self._comm is None else self._comm.bcast(value, root=0)

    def gather(self, value: Any) -> list[Any]:
        return [value] if self._comm is None else self._comm.allgather(value)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """The other ranks would wait for ever on one that has failed, so end the job."""
        try:
            yield
        except BaseException:
            if self._comm is not None:
                print(
                    f"drsddp: rank {self.rank} failed.\n{traceback.format_exc()}", file=sys.stderr, flush=True
                )
                time.sleep(0.2)  # the launcher drops output that it has not forwarded yet
                self._comm.Abort(1)
            raise
