"""Getting the model from a Python, StochOptFormat or MSPFormat file, and a policy for it."""

from __future__ import annotations

import inspect
import os
import sys
import traceback
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_drmsp.cli.values import ambiguity_set, assignment, state_value
from pyomo_drmsp.errors import PolicyFileError, suggestion
from pyomo_drmsp.formats import read_model
from pyomo_drmsp.modeling.components import Stages
from pyomo_drmsp.policy import Policy

_MODULE = "drsddp_model"
_BUILDERS = ("build", "build_model", "create_model", "make_model")
_PACKAGE = str(Path(__file__).parents[1]) + os.sep


def add_model_arguments(parser: ArgumentParser, with_policy: bool = False) -> None:
    model_help = "a Python file, X.sof.json or X.problem.json"
    if with_policy:
        parser.usage = "%(prog)s [options] [MODEL] POLICY"
        parser.add_argument(
            "model", metavar="MODEL", help=f"{model_help}; only to change the first stage's data"
        )
        # With nargs="?", a flag could not stand between the two. `settle_files` sorts them out.
        parser.add_argument(
            "policy", metavar="POLICY", help="the file that `drsddp solve` saved"
        ).required = False
    else:
        parser.add_argument("model", metavar="MODEL", help=model_help)
    add = parser.add_argument_group("the model").add_argument
    add("--name", help="the model, or the function that returns it, in a Python file (default: found)")
    add(
        "--set",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="an argument for that function; may be repeated",
    )
    add("--ambiguity", metavar="SET", type=ambiguity_set, help="for a JSON model, such as 'LInf(0.1)'")
    add("--lattice", metavar="FILE", help="for MSPFormat (default: X.lattice.json beside the model)")


def settle_files(arguments: Namespace) -> None:
    """One file alone is the policy."""
    if "policy" in arguments and "model" in arguments and arguments.policy is None:
        if is_python(arguments) or arguments.model.lower().endswith((".json", ".json.gz")):
            raise ValueError(
                f"'{arguments.model}' is a model. Pass the POLICY that `drsddp solve` saved for it."
            )
        arguments.model, arguments.policy = None, arguments.model
        if arguments.name or arguments.set or arguments.ambiguity is not None or arguments.lattice:
            raise ValueError("--name, --set, --ambiguity and --lattice need a MODEL before the POLICY.")


def add_state_arguments(parser: ArgumentParser, whose: str) -> None:
    what = "a state's value; may be repeated"
    parser.add_argument(
        "--state", metavar="VAR=NUMBER", type=state_value, action="append", default=[], help=what
    )
    parser.add_argument("--outcome", metavar="ROW", type=int, help=f"the outcome of {whose}, if it is Markov")


def is_python(arguments: Namespace) -> bool:
    return str(getattr(arguments, "model", "")).lower().endswith(".py")


def load_model(arguments: Namespace) -> Any:
    if not is_python(arguments):
        if arguments.name or arguments.set:
            raise ValueError(f"--name and --set are for Python files, and '{arguments.model}' is none.")
        return read_model(arguments.model, arguments.ambiguity, lattice=arguments.lattice)
    if arguments.ambiguity is not None or arguments.lattice is not None:
        raise ValueError(
            "--ambiguity and --lattice are for JSON models. A Python file declares its own sets; "
            "--set can pass one to its function."
        )
    path = arguments.model
    with _as_script(path) as names:
        found = _find(names, arguments.name, bool(arguments.set), path)
        return found if isinstance(found, BlockData) else call(found, dict(arguments.set), path)


@contextmanager
def functions_of(path: str, wanted: list[str] | None) -> Iterator[dict[str, Any]]:
    """Those of a Python file that build models, by name."""
    with _as_script(path) as names:
        wanted = wanted or [key for key in _BUILDERS if key in names][:1] or ["build"]
        known = [key for key, value in names.items() if callable(value) and not isinstance(value, BlockData)]
        for name in set(wanted).difference(known):
            raise ValueError(f"'{path}' has no function '{name}'. {suggestion(name, known)}")
        yield {name: names[name] for name in wanted}


def load_policy(arguments: Namespace) -> Policy:
    model = None if arguments.model is None else load_model(arguments)
    try:
        return Policy.load(arguments.policy, model)
    except PolicyFileError as error:
        if "Policy.load(path, model)" in str(error):
            raise PolicyFileError(str(error).replace("Policy.load(path, model)", "MODEL POLICY")) from None
        if "train anew" not in str(error):
            raise
        flags = "--name and --set" if is_python(arguments) else "--ambiguity and --lattice"
        raise PolicyFileError(
            f"{error} Or pass the policy alone, or the same {flags} as to `drsddp solve`."
        ) from None


@contextmanager
def _as_script(path: str) -> Iterator[dict[str, Any]]:
    """As under `python FILE`, the file can import its neighbours, and sees none of this command's flags."""
    source, module = Path(path).read_bytes(), ModuleType(_MODULE)
    module.__file__ = os.path.abspath(path)
    folder, flags = os.path.dirname(os.path.abspath(path)), sys.argv
    sys.modules[_MODULE], sys.argv = module, [path]
    sys.path.insert(0, folder)
    try:
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
        yield vars(module)
    except SystemExit as stop:
        raise ValueError(
            f"{place_in_model(stop, path) or path}: the file exits ({stop.code}) before it gives a model. "
            "Put what it runs as a script under `if __name__ == '__main__':`."
        ) from None
    finally:
        sys.argv = flags
        sys.path.remove(folder)


def _find(names: dict[str, Any], name: str | None, has_arguments: bool, path: str) -> Any:
    models = {key: value for key, value in names.items() if _is_whole_model(value)}
    if name is None:
        name = _default_name(
            models, [key for key in _BUILDERS if callable(names.get(key))], has_arguments, path
        )
    if name not in models and not callable(names.get(name)):
        known = [*models, *(key for key, value in names.items() if inspect.isfunction(value))]
        raise ValueError(f"'{path}' has no model or function '{name}'. {suggestion(name, known)}")
    if name in models and has_arguments:
        raise ValueError(f"--set needs a function, and '{name}' in '{path}' is a finished model.")
    return names[name]


def _default_name(models: dict[str, Any], builders: list[str], has_arguments: bool, path: str) -> str:
    staged = {id(model): key for key, model in models.items() if list(model.component_objects(Stages))}
    if builders and (has_arguments or len(staged) != 1):
        return builders[0]
    if len(staged) > 1:
        raise ValueError(
            f"'{path}' has several models: {', '.join(staged.values())}. Choose one with --name."
        )
    if not models:
        raise ValueError(
            f"'{path}' has no Pyomo model and no function build(). Name the function to call with --name."
        )
    return next(iter(staged.values() or models))


def _is_whole_model(value: Any) -> bool:
    return isinstance(value, BlockData) and value.parent_block() is None


def call(build: Callable[..., Any], given: dict[str, Any], path: str, *first: Any) -> Any:
    name, signature = getattr(build, "__name__", "the function"), inspect.signature(build)
    try:
        signature.bind(*first, **given)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "no arguments"
        raise ValueError(
            f"{name}() in '{path}': {error}. It takes {takes}; pass each as --set NAME=VALUE."
        ) from None
    model = build(*first, **given)
    if not isinstance(model, BlockData):
        raise ValueError(f"{name}() in '{path}' returned {type(model).__name__}. It must return the model.")
    return model


def place_in_model(error: BaseException, path: str) -> str | None:
    """The last line of the user's own code that an error came through: in the file or a neighbour."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
    for file, line in reversed(frames):
        if _is_users_own(file, os.path.abspath(path)):
            shown = os.path.join(os.path.dirname(path), os.path.relpath(file, os.path.dirname(path) or "."))
            return f"{shown}, line {line}"
    return None


def _is_users_own(file: str, model: str) -> bool:
    """An environment may lie in the model's folder, and the model in a folder of scripts."""
    is_library = "-packages" in file or file.startswith((_PACKAGE, os.path.dirname(os.__file__)))
    return file == model or (file.startswith(os.path.join(os.path.dirname(model), "")) and not is_library)
