"""How the kernel's functions are compiled, cached and announced."""

from __future__ import annotations

import hashlib
import math
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, cast

import numba
from numba.core import event, sigutils
from pyomo.common.gc_manager import PauseGC

from pyomo_drmsp.lp.kernel.availability import JIT_IS_OFF, can_compile
from pyomo_drmsp.lp.kernel.checking import pointer_to
from pyomo_drmsp.lp.kernel.steps import step as step
from pyomo_drmsp.lp.memory import IS_CHECKED

_PACKAGE = Path(__file__).resolve().parents[2]
_COMPILED_FOLDERS = ("lp", "ambiguity", "sddp")
KERNEL = "the LP kernel"
_PATIENCE = 0.5  # seconds
_lock = threading.RLock()
_njit: Any = numba.njit  # its type hints lack the options used here


@cache
def source_digest() -> str:
    """A hash of all the source that compiled code may use.

    numba's cache notices a change only in an entry point's own file, but its key includes the closure.
    So each entry point closes over this digest.
    """
    files = sorted(path for folder in _COMPILED_FOLDERS for path in (_PACKAGE / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def entry_point(
    function: Callable[..., Any], signature: str, callback: bool = False, title: str = KERNEL
) -> Any:
    """Compile now, or load from the cache: for Python to call or, as a `callback`, compiled code.

    The user is told of each `title` that is being compiled, unless it is empty.
    """
    if not can_compile():
        raise RuntimeError(JIT_IS_OFF)
    if IS_CHECKED:
        function.__qualname__ += "_checked"  # the name of its cache file

    def build(cached: bool) -> Any:
        if IS_CHECKED:
            return _build_checked(function, signature, callback, cached)
        if callback:
            return numba.cfunc(signature, cache=cached, error_model="numpy")(function)
        return _njit(signature, cache=cached, nogil=True, _nrt=False, no_cfunc_wrapper=True)(function)

    # Compiling makes millions of objects, and each collection would walk the user's model too.
    with _lock, PauseGC(), _attended(title):
        try:
            return build(cached=True)
        except (RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
            with _private_cache() as found:
                return build(cached=found)


@dataclass(frozen=True)
class _CheckedCallback:
    """Stands in for a cfunc, which would print an IndexError and return as if all were well."""

    address: int
    owner: Any  # keeps the code alive


def _build_checked(function: Callable[..., Any], signature: str, callback: bool, cached: bool) -> Any:
    arguments, result = sigutils.normalize_signature(signature)
    kinds = [pointer_to(kind.dtype) if isinstance(kind, numba.types.CPointer) else kind for kind in arguments]
    options = {"error_model": "numpy"} if callback else {"nogil": True, "_nrt": False}
    with _configured("BOUNDSCHECK", 1):  # for the NumPy arrays of the ambiguity sets' algorithms
        compiled = _njit(result(*kinds), cache=cached, no_cfunc_wrapper=True, **options)(function)
    if not callback:
        return compiled
    (code,) = compiled.overloads.values()
    return _CheckedCallback(code.library.get_pointer_to_function(code.fndesc.llvm_func_name), compiled)


@contextmanager
def _configured(name: str, value: object) -> Iterator[None]:
    before = getattr(numba.config, name)
    setattr(numba.config, name, value)
    try:
        yield
    finally:
        setattr(numba.config, name, before)


@contextmanager
def _private_cache() -> Iterator[bool]:
    """Point numba at a temporary folder, and yield whether that is safe to use."""
    folder = (
        Path(tempfile.gettempdir()) / f"pyomo-drmsp-{hashlib.sha256(bytes(Path.home())).hexdigest()[:12]}"
    )
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            # Cached code is executed, so a folder that others can write to will not do.
            is_private = not folder.is_symlink() and not folder.stat().st_mode & 0o077
    except OSError:
        is_private = False
    with _configured("CACHE_DIR", str(folder)):
        yield is_private


class _Attendant(event.Listener):
    """Tells the user about the wait, and lets Ctrl-C end it."""

    told: ClassVar[set[str]] = {""}

    def __init__(self, title: str) -> None:
        self._title, self.interrupted_at = title, math.inf

    def on_start(self, _: event.Event) -> None:
        if self._title not in self.told:
            print(f"drsddp: compiling {self._title}. This takes some seconds, once.", file=sys.stderr)
            self.told.add(self._title)
        if time.perf_counter() > self.interrupted_at + _PATIENCE:
            self.interrupted_at = math.inf
            raise KeyboardInterrupt

    def on_end(self, _: event.Event) -> None:
        """Required by `Listener`."""


@contextmanager
def _attended(title: str) -> Iterator[None]:
    """A run's handler of Ctrl-C waits for a safe place to stop. That will do only if the end is near."""
    attendant, handler = _Attendant(title), signal.getsignal(signal.SIGINT)

    def hear(number: int, frame: Any) -> None:
        attendant.interrupted_at = time.perf_counter()
        cast(Callable[..., Any], handler)(number, frame)

    with event.install_listener("numba:run_pass", attendant), ExitStack() as stack:
        if callable(handler) and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, hear)
            stack.callback(signal.signal, signal.SIGINT, handler)
        yield
