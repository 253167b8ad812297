"""Where a run's text goes: `tee`, `logfile`, `keepfiles` and `report_timing`."""

from __future__ import annotations

import logging
import os
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from pyomo.common.config import ConfigDict
from pyomo.common.tempfiles import TempfileManager

from pyomo_drmsp.solver.reporting import logger, unwritable


class Output:
    """Only rank 0 has any. `checkpoint` is the policy file to keep current."""

    def __init__(self, config: ConfigDict, rank: int) -> None:
        tee = [] if rank else config.tee if isinstance(config.tee, list) else [config.tee]
        self._streams = [sys.stdout if each is True else each for each in tee if each is not False]
        self._reports_timing = config.report_timing and not rank
        logfile, checkpoint = (None, None) if rank else (config.logfile, config.checkpoint)
        if config.keepfiles and not rank:
            if logfile is None or checkpoint is None:
                folder = Path(tempfile.mkdtemp(prefix="drsddp-", dir=TempfileManager.tempdir))
                logfile, checkpoint = logfile or folder / "run.log", checkpoint or folder / "run.policy"
            print(f"Solver log file: '{logfile}'\nSolver policy file: '{checkpoint}'", flush=True)
        self.checkpoint = checkpoint
        self._log: IO[str] | None = None if logfile is None else open(logfile, "w", encoding="utf-8")  # noqa: SIM115

    @property
    def is_heard(self) -> bool:
        return bool(self._streams) or self._log is not None

    def say(self, text: str) -> None:
        for stream in self._streams:
            if isinstance(stream, logging.Logger):
                stream.info(text)
            else:
                print(text, file=stream, flush=hasattr(stream, "flush"))
        if self._log is not None:
            try:
                print(text, file=self._log, flush=True)
            except OSError as error:
                logger.warning("The logfile cannot be written: %s. Training goes on without it.", error)
                self.close()

    def report_timing(self, seconds: Mapping[str, float]) -> None:
        """In the form of Pyomo's own lines, among which these stand."""
        for phase, spent in seconds.items() if self._reports_timing else ():
            print(f"      {spent:6.2f} seconds required for {_PHASES.get(phase, phase)}")

    def close(self) -> None:
        if self._log is not None:
            with suppress(OSError):
                self._log.close()
            self._log = None


_PHASES = {
    "model": "reading the model",
    "start": "the first cuts",
    "forward": "forward passes",
    "backward": "backward passes",
    "upper_bound": "the upper bound",
    "total": "the solver in all",
}


def logfile_faults(config: ConfigDict) -> list[str]:
    path = config.logfile
    if path is None:
        return []
    for name in ("checkpoint", "warm_start", "guide"):
        if _is_same_file(path, config[name]):
            return [f"logfile='{path}' is also the {name}, and would overwrite it. Give it another name."]
    if os.path.isdir(path or "."):
        return [f"logfile='{path}' is a folder. Give a file's name."]
    if os.path.exists(path):
        return [] if os.access(path, os.W_OK) else [f"logfile='{path}' is read-only. Give it another name."]
    return unwritable("logfile", path)


def _is_same_file(path: Any, other: Any) -> bool:
    if not isinstance(other, str | os.PathLike):
        return False
    try:
        return os.path.samefile(path, other)
    except (OSError, ValueError):
        return os.path.abspath(path) == os.path.abspath(other)
