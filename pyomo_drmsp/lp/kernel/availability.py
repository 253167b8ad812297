"""Whether the kernel can run, found out without importing numba."""

from __future__ import annotations

import os
import sys

JIT_IS_OFF = (
    "The LP kernel needs numba's compiler, which NUMBA_DISABLE_JIT turns off, and this package's .py files. "
    "Use lp_solver='auto'."
)
_HAS_SOURCE = __file__.endswith(".py") and os.path.exists(__file__)  # a frozen application may lack it


def can_compile() -> bool:
    """The kernel works on raw addresses, so it cannot run as plain Python."""
    if not _HAS_SOURCE:
        return False
    is_off = getattr(sys.modules.get("numba.core.config"), "DISABLE_JIT", None)
    if is_off is not None:
        return not is_off
    try:
        return int(os.environ.get("NUMBA_DISABLE_JIT", "0")) == 0
    except ValueError:  # numba ignores such a value too
        return True
