"""The solver's options: one validated ConfigDict."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.lp.choice import OWN_BACKENDS
from pyomo_drmsp.lp.highs_model import check_options
from pyomo_drmsp.lp.kernel.availability import JIT_IS_OFF, can_compile
from pyomo_drmsp.lp.pyomo_run import error_on_trial, gives_duals
from pyomo_drmsp.lp.pyomo_solver import find_solver, solver_names
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.sddp.settings import Settings
from pyomo_drmsp.solver.habits import SUFFIXES, WITHOUT_EFFECT, listeners, suffix_names


def _domain(
    expected: str, is_valid: Callable[[Any], bool], convert: Callable[[Any], Any] = lambda v: v
) -> Any:
    def check(value: Any) -> Any:
        try:
            if is_valid(value):
                return convert(value)
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"it must be {expected}")

    check.domain_name = expected  # type: ignore[attr-defined]  # Pyomo shows this in help()
    return check


def _whole(least: int) -> Any:
    return _domain(f"a whole number of at least {least}", lambda v: int(v) == float(v) >= least, int)


def _one_of(*words: str) -> Any:
    return _domain(f"one of {', '.join(map(repr, words))}", lambda v: v in words)


_NOT_NEGATIVE = _domain("a number of at least 0", lambda v: float(v) >= 0, float)
_PATH = _domain("a file's path", lambda v: isinstance(v, str | os.PathLike))
_POLICY = _domain("a Policy or a file's path", lambda v: isinstance(v, Policy | str | os.PathLike))

_OPTIONS: dict[str, tuple[Any, str]] = {
    "lp_solver": (
        _domain("a name", lambda v: isinstance(v, str)),
        "'kernel', 'highs' or a Pyomo solver's name. 'auto' picks one of the first two by each stage's size.",
    ),
    "lp_options": (
        _domain("a dict", lambda v: isinstance(v, Mapping), dict),
        "Options for that Pyomo solver, or else for HiGHS.",
    ),
    "iteration_limit": (
        _whole(0),
        "Stop after this many iterations. With neither limit, a run goes on while its gap is closing, "
        "for a fixed amount of work: about a minute.",
    ),
    "time_limit": (_NOT_NEGATIVE, "Stop after this many seconds."),
    "rel_gap": (_NOT_NEGATIVE, "Stop when (upper - lower) / min(abs(lower), abs(upper)) is at most this."),
    "abs_gap": (
        _NOT_NEGATIVE,
        "Stop when upper - lower is at most this, for an optimum near 0. The default follows from the costs.",
    ),
    "forward_paths": (_whole(1), "Paths sampled in each iteration."),
    "seed": (_whole(0), "The same seed gives the same run, unless there is a time_limit."),
    "cuts": (
        _one_of("single", "paper", "multi"),
        "'single': one cut, at the worst case. 'paper': at the trial u. 'multi': one for each outcome.",
    ),
    "sampling": (
        _one_of("worst_case", "nominal"),
        "'worst_case': most paths follow the adversary. 'nominal': all follow the reference distribution.",
    ),
    "explore": (
        _domain("a share from 0 to 1", lambda v: 0 <= float(v) <= 1, float),
        "This share of the paths starts anywhere in the states' box, for water values over the whole range.",
    ),
    "upper_bound": (
        _one_of("auto", "inner", "statistical", "sampled", "none"),
        "'auto': prove a bound from time to time. 'inner': in every iteration. "
        "'statistical': stop on a bound from samples. 'sampled': stop on an estimate. 'none': compute none.",
    ),
    "confidence": (
        _domain("a number of at least 0.5 and below 1, such as 0.95", lambda v: 0.5 <= float(v) < 1, float),
        "The chance that the statistical bound holds.",
    ),
    "cost_to_go_bound": (
        _domain("a finite number", lambda v: math.isfinite(float(v)), float),
        "A bound on every cost-to-go, from below when minimising. It is used only where none can be found.",
    ),
    "workers": (_whole(1), "The number of threads."),
    "comm": (
        _domain("an mpi4py communicator", lambda v: hasattr(v, "Allreduce")),
        "Share the work among these ranks. Each must call solve with the same model and options.",
    ),
    "checkpoint": (_PATH, "A policy file to keep current during the run."),
    "warm_start": (_POLICY, "A policy whose cuts the run starts from."),
    "guide": (_POLICY, "A policy for other data or another horizon. The run starts in the states it visits."),
    "tee": (
        _domain("True, False, or open text streams or loggers", lambda _: True, listeners),
        "Print the progress table, or write it to these.",
    ),
    "callback": (
        _domain("a function", callable),
        "Gets each iteration's row of the log. Returning true stops the run.",
    ),
    "load_solutions": (Bool, "Load the first stage's values into the model."),
}
#: The keywords that Pyomo's other solvers take.
HABITS: dict[str, tuple[Any, str]] = {
    "timelimit": (_NOT_NEGATIVE, "As time_limit, but 0 is none."),
    "options_string": (
        _domain("text such as 'rel_gap=0.01 seed=1'", lambda _: False),  # `flattened` has read any such
        "Further options.",
    ),
    "logfile": (_PATH, "Write the progress table to this file, with or without tee."),
    "keepfiles": (Bool, "Keep the log and the policy in a temporary folder, and print their names."),
    "warmstart": (
        _domain("True or False; a policy goes in warm_start= or guide=", lambda _: True, Bool),
        "Start from this solver's last policy: from its cuts if they still hold, or else with it as guide.",
    ),
    "suffixes": (
        _domain(f"a list from {', '.join(map(repr, SUFFIXES))}", lambda _: True, suffix_names),
        "Fill these Suffixes for the first stage, and declare those that the model lacks.",
    ),
    "report_timing": (Bool, "Print the seconds of each phase."),
    "symbolic_solver_labels": (Bool, "No effect: messages and files always have the model's names."),
}
_OPTIONS |= HABITS
_OFF = ("tee", "keepfiles", "warmstart", "report_timing", "symbolic_solver_labels")
_DEFAULTS = {**vars(Settings()), **dict.fromkeys(_OFF, False), "load_solutions": True, "suffixes": []}

CONFIG = ConfigDict()
for _name, (_check, _description) in _OPTIONS.items():
    CONFIG.declare(_name, ConfigValue(_DEFAULTS.get(_name), _check, _description))


def read_options(given: Mapping[str, Any], faults: list[str]) -> ConfigDict:
    """A faulty option is reported, and keeps its default. So does one that is None."""
    config = CONFIG()
    for name, value in given.items():
        if name == "options":
            faults.append(f"options={value!r}: it must be a dict.")
        elif name in WITHOUT_EFFECT:
            continue
        elif name not in _OPTIONS:
            faults.append(f"drsddp has no option '{name}'. {suggestion(name, _OPTIONS)}")
        elif value is not None:
            try:
                config[name] = _OPTIONS[name][0](value)
            except ValueError as error:
                faults.append(f"Option {name}={value!r}: {error}.")
    _check_lp_solver(config, faults)
    return config


def _check_lp_solver(config: ConfigDict, faults: list[str]) -> None:
    name = config.lp_solver
    if name == "kernel" and not can_compile():
        faults.append(JIT_IS_OFF)
    if name in OWN_BACKENDS:
        rejected = check_options(config.lp_options) if config.lp_options else []
        faults += [f"lp_options: HiGHS does not accept {key}={config.lp_options[key]!r}." for key in rejected]
    elif (found := find_solver(name)) is not None:
        config.lp_solver = found
    elif name in solver_names():
        faults.append(f"lp_solver '{name}' is not installed. Install it, or leave lp_solver at 'auto'.")
    else:
        faults.append(f"There is no lp_solver '{name}'. {suggestion(name, [*OWN_BACKENDS, *solver_names()])}")


def named_solver_faults(config: ConfigDict, is_mip: bool) -> list[str]:
    """Tries an installed `lp_solver` on tiny problems of the kinds that it will get."""
    name = config.lp_solver
    if name in OWN_BACKENDS or find_solver(name) is None:
        return []
    if not gives_duals(name):
        gives_duals.cache_clear()  # it may have lacked only its licence when last asked
    if not is_mip and not gives_duals(name):
        error = error_on_trial(name, {}, is_mip=False)
        return [
            f"lp_solver '{name}' gives no duals through Pyomo{f' ({error})' if error else ''}, and the cuts "
            "of an LP are made of those. Choose another, or leave lp_solver at 'auto'."
        ]
    for is_integer in [True] * is_mip + [False] * gives_duals(name):
        if error := error_on_trial(name, config.lp_options, is_integer):
            given = f" with lp_options={config.lp_options}" if config.lp_options else ""
            return [
                f"lp_solver '{name}' fails on a tiny {'MIP' if is_integer else 'LP'}{given}: {error}. "
                f"{'Correct them, or choose' if given else 'Choose'} another lp_solver."
            ]
    return []


def settings_of(config: ConfigDict) -> Settings:
    return Settings(**{field.name: config[field.name] for field in fields(Settings)})
