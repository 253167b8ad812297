"""What happens beside the training: the progress table, the callback, the checkpoint and Ctrl-C."""

from __future__ import annotations

import logging
import math
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyomo_drmsp.policy import Policy
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.progress import Record

logger = logging.getLogger("pyomo_drmsp")

_SECONDS_A_CHECKPOINT = 4.0
_SECONDS_A_ROW = 2.0


class Table:
    """Prints the iterations that are powers of two, and one every few seconds."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._printed, self._assessed, self._next_time = 0, 0, 0.0

    def offer(self, record: Record, is_last: bool = False) -> None:
        number, gap = record.iteration, record.get("statistical_gap", math.nan)
        is_due = is_last or number & (number - 1) == 0 or record.seconds >= self._next_time
        if number != self._printed and (is_due or math.isfinite(gap)):
            self._print(record)
        if math.isfinite(gap) and number != self._assessed:
            self._assessed, label = number, "statistical, not a proof"
            self._say(f"{label:>26} {record.statistical_bound:>16.10g} {gap:>10.4%}")

    def _print(self, record: Record) -> None:
        number = record.iteration
        is_sampled = "estimate" in record
        if not self._printed:
            middle = f"{'estimate (no bound)':>28}" if is_sampled else f"{'gap':>10}"
            self._say(
                f"{'iteration':>9} {'lower bound':>16} {'upper bound':>16} {middle} "
                f"{'seconds':>9} {'LP solves':>12}"
            )
        middle = f"{record.gap:>10.4%}" if math.isfinite(record.gap) else f"{'-':>10}"
        if is_sampled:
            middle = f"{record.estimate:>15.7g} +- {record.estimate_margin:<9.3g}"
        bounds = f"{record.lower_bound:>16.10g} {record.upper_bound:>16.10g}"
        self._say(f"{number:>9} {bounds} {middle} {record.seconds:>9.2f} {record.lp_solves:>12,}")
        self._printed, self._next_time = number, record.seconds + _SECONDS_A_ROW


class Checkpoint:
    def __init__(self, path: Any, policy: Callable[[], Policy]) -> None:
        self._path, self._policy = path, policy
        self._saved_at = -math.inf
        self.failures = 0

    def save(self, at_least_after: float = 0.0) -> None:
        """A failure costs neither the older file nor the run."""
        if time.monotonic() - self._saved_at < at_least_after:
            return
        self._saved_at = time.monotonic()
        try:
            self._policy().save(self._path)
        except OSError as error:
            self.failures += 1
            if self.failures == 1:
                logger.warning(
                    "%s Training goes on and will try again; results.policy has everything.", error
                )


def checkpoint_faults(path: Any) -> list[str]:
    if Path(path).name in ("", "..") or (os.path.exists(path) and not os.path.isfile(path)):
        return [f"checkpoint='{path}' is not a regular file. Give a file's name."]
    return unwritable("checkpoint", path)


def unwritable(option: str, path: Any) -> list[str]:
    """The fault of a path at which no file can be made."""
    try:
        target = Path(os.path.realpath(path))
        with suppress(FileNotFoundError):
            target.stat()  # fails for a name that is too long, or a loop of links
        with tempfile.TemporaryFile(dir=target.parent):
            return []
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        return [
            f"{option}='{path}' cannot be written: {reason}. Choose a folder that exists and is writable."
        ]


class Reporter:
    """The trainer's observer."""

    def __init__(
        self, callback: Callable[[Record], Any] | None, table: Table | None, checkpoint: Checkpoint | None
    ) -> None:
        self._callback, self.table, self.checkpoint = callback, table, checkpoint

    def has_new_cuts(self, before_long_work: bool) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(0.0 if before_long_work else _SECONDS_A_CHECKPOINT)

    def wants_to_stop(self, record: Record) -> bool:
        if self.table is not None:
            self.table.offer(record)
        try:
            return self._callback is not None and bool(self._callback(Record(record)))
        except (KeyboardInterrupt, StopIteration):
            return True


@contextmanager
def hearing_ctrl_c(executor: Executor) -> Iterator[None]:
    """The first Ctrl-C asks the executor to stop at a safe place. A second one interrupts at once."""

    def ask_to_stop(*_: Any) -> None:
        if executor.is_interrupted:
            raise KeyboardInterrupt
        executor.is_interrupted = True

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, ask_to_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
