"""Installs Cobre into an environment of its own, as it needs a later Python than this package does."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HOME = Path(__file__).resolve().parents[3] / "build" / "cobre"
REQUIREMENTS = ["cobre-python==0.18.*", "pyarrow"]  # the case's format changes between versions
IS_RECENT = "import sys; sys.exit(sys.version_info < (3, 12))"


class Unavailable(Exception):
    """Says why Cobre cannot run here."""


def cobre_python(home: Path = HOME) -> Path:
    """A Python that can import Cobre. It is kept for the next run."""
    python = home / "venv" / "bin" / "python"
    if not _runs(python, "import cobre, pyarrow"):
        _step("making its environment", _recent_python(home), "-m", "venv", "--clear", home / "venv")
        _step("installing it", python, "-m", "pip", "install", "--only-binary=:all:", *REQUIREMENTS)
        _step("importing it", python, "-c", "import cobre, pyarrow")
    return python


def _recent_python(home: Path) -> str | Path:
    fetched = home / "python" / "bin" / "python"
    for python in (sys.executable, "python3.12", "python3.13", "python3.14", fetched):
        if _runs(python, IS_RECENT):
            return python
    if shutil.which("micromamba") is None:
        raise Unavailable("it needs Python 3.12 or later, or micromamba to fetch that, on the path")
    create = ["micromamba", "create", "--yes", "--prefix", home / "python", "--channel", "conda-forge"]
    _step("fetching Python 3.12", *create, "python=3.12")
    return fetched


def isolated() -> dict[str, str]:
    """The variables of this process, but for those that would show another Python our packages."""
    return {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}


def _runs(python: str | Path, code: str) -> bool:
    try:
        return subprocess.run([python, "-c", code], capture_output=True, env=isolated()).returncode == 0
    except OSError:
        return False


def _step(what: str, *command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True, env=isolated())
    if done.returncode:
        last_line = (done.stderr.strip() or done.stdout.strip() or "no message").splitlines()[-1]
        raise Unavailable(f"{what} failed ({last_line})")
