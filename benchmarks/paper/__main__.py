"""Run the paper's experiment, from the repository's root: python -m benchmarks.paper"""

import argparse
import os
import platform
import shutil
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.paper import figures, tables
from benchmarks.paper.experiment import Trial
from benchmarks.paper.setting import LAWS, SIZES, WEEKS
from pyomo_drmsp.progress_bar import progress_bar

DOCS = Path(__file__).resolve().parents[2] / "docs"


def main(argv=None):
    arguments, began = _arguments(argv), time.perf_counter()
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows, as_printed, logs = _run(arguments)
    parts = {**tables.all_tables(rows, as_printed), "run": _describe(arguments, time.perf_counter() - began)}
    text = "\n".join(f"## {name}\n\n{part}\n" for name, part in parts.items())
    rows.to_csv(arguments.output / "results.csv", index=False)
    (arguments.output / "tables.md").write_text(text, encoding="utf-8")
    figures.save_all(rows, logs, arguments.output)
    figures.save_fan(arguments.output, arguments.weeks)
    if arguments.update_docs is not None:
        brief = tables.all_tables(rows, as_printed, is_brief=True)
        _update_docs(arguments.update_docs, parts | brief, arguments.output)
    print(f"{text}\nThe tables and figures are in {arguments.output}.")


def _arguments(argv):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--output", type=Path, default=Path("build/paper"), help="the folder to write (default: build/paper)")
    add("--laws", nargs="+", choices=LAWS, default=list(LAWS))
    add("--sizes", nargs="+", type=_at_least(1), default=SIZES, metavar="N", help="(default: the paper's 15)")
    add("--weeks", type=int, choices=range(2, WEEKS + 1), default=WEEKS, metavar="2..52")
    add("--paths", type=_at_least(2), default=2000, help="out-of-sample years (default: 2000)")
    add("--seed", type=_at_least(0), default=0)
    add(
        "--as-printed",
        nargs="+",
        type=_at_least(1),
        metavar="N",
        help="sizes at which the first law also runs with the paper's own cuts and sampling, which is slow "
        "(default: the smallest, the middle and the largest size)",
    )
    add(
        "--update-docs",
        type=Path,
        nargs="?",
        const=DOCS,
        metavar="FOLDER",
        help="also rewrite the tables of paper-experiment.md and the figures (default folder: docs)",
    )
    arguments = parser.parse_args(argv)
    if arguments.update_docs is not None and not (arguments.update_docs / "paper-experiment.md").is_file():
        parser.error(f"{arguments.update_docs} has no paper-experiment.md")
    return arguments


def _at_least(least):
    def count(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return count


def _run(arguments):
    laws, sizes = list(dict.fromkeys(arguments.laws)), sorted(set(arguments.sizes))
    slow_sizes = sorted(set(arguments.as_printed or [sizes[0], sizes[(len(sizes) - 1) // 2], sizes[-1]]))
    rows, as_printed, logs = [], [], {}
    with progress_bar(len(laws) * len(sizes) + len(slow_sizes), "cases") as report:
        for law in laws:
            trial = Trial(law, arguments.weeks, arguments.paths, arguments.seed)
            for size in sizes:
                row, logs[law] = trial.run(trial.history(size))
                rows.append(row)
                report(1)
            for size in slow_sizes if law == laws[0] else []:
                as_printed.append(trial.run_as_printed(trial.history(size)))
                report(1)
    return pd.DataFrame(rows), pd.DataFrame(as_printed), logs


def _describe(arguments, seconds):
    return (
        f"{arguments.weeks} weeks, {arguments.paths:,} out-of-sample years, seed {arguments.seed}.\n"
        f"The run took {seconds:.0f} s on one thread of {_processor()} ({os.cpu_count()} cores), "
        f"with Python {platform.python_version()}."
    )


def _processor():
    lines = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def _update_docs(folder, parts, output):
    page = folder / "paper-experiment.md"
    page.write_text(tables.fill(page.read_text(encoding="utf-8"), parts), encoding="utf-8")
    (folder / "figures").mkdir(exist_ok=True)
    for image in [*output.glob("paper-*.png"), output / "fan.png"]:
        shutil.copyfile(image, folder / "figures" / image.name)


if __name__ == "__main__":
    main()
