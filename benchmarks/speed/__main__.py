"""Prints the tables of docs/performance.md. All of them take about 45 minutes on an idle machine."""

import argparse
import re
from pathlib import Path

from benchmarks.speed.gaps import gaps, hard_files, rolling_plan
from benchmarks.speed.national_systems import five_years, national_systems
from benchmarks.speed.release import against_the_release
from benchmarks.speed.tables import WITH_DATA, WITHOUT_DATA

PAGE = Path(__file__).resolve().parents[2] / "docs" / "performance.md"
WITH_SYSTEMS = [national_systems, five_years, against_the_release, gaps, hard_files]
TABLES = {table.__name__: table for table in [*WITH_SYSTEMS, rolling_plan, *WITH_DATA, *WITHOUT_DATA]}
#: The option that names a table's data.
NEEDS = dict.fromkeys(WITH_SYSTEMS, "systems") | dict.fromkeys(WITH_DATA, "data")


def markdown(rows):
    """Prints each line as soon as it is measured."""
    lines = []
    for row in rows:
        new = [] if lines else [f"| {' | '.join(row)} |", "|---" * len(row) + "|"]
        new.append(f"| {' | '.join(map(str, row.values()))} |")
        print(*new, sep="\n", flush=True)
        lines += new
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--data", metavar="DIR", help="the Brazilian system's files; see models/brazil.py")
    parser.add_argument(
        "--systems", metavar="DIR", help="holds brazil, brazil_plants, new_zealand and formats"
    )
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES), help="these tables alone")
    parser.add_argument("--update-docs", action="store_true", help="also write them into the page")
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n## {name}\n", flush=True)
        option = NEEDS.get(TABLES[name])
        folders = [] if option is None else [getattr(arguments, option)]
        if None in folders:
            print(f"Skipped: it needs --{option}.")
            continue
        table = markdown(TABLES[name](*folders))
        if arguments.update_docs:
            between_marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
            PAGE.write_text(between_marks.sub(rf"\g<1>{table}\n\g<2>", PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
