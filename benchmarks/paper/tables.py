"""The results as Markdown tables, and their places in the manual's page."""

import re

from benchmarks.paper.setting import PUBLISHED_GAP, PUBLISHED_STEP


def all_tables(rows, as_printed, is_brief=False):
    """In brief, the tables that the figures repeat keep the powers of ten and the largest size."""
    sizes = rows["samples"]
    shown = rows[sizes.isin([10, 100, 1000, sizes.max()])] if is_brief else rows
    return {
        "table-1": _by_law(rows, {"Gap": _gap, "Step": _step}),
        "as-printed": _by_law(as_printed, {"Gap": _gap, "Step": _step}),
        "proofs": _proofs(rows, shown),
        "out-of-sample": _by_law(shown, {"mean": _mean_change, "CVaR": _cvar_change}),
        "verdicts": _verdicts(rows),
    }


def fill(page, parts):
    """Put each part between the page's two markers of its name."""
    for name, text in parts.items():
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        found = re.search(f"{start}.*?{end}", page, re.DOTALL)
        if found is None:
            raise ValueError(f"The page lacks the markers {start} and {end}.")
        page = f"{page[: found.start()]}{start}\n{text}\n{end}{page[found.end() :]}"
    return page


def _gap(row):
    return f"{row.gap:.2f}" + _published(PUBLISHED_GAP, row, ".2f")


def _step(row):
    return f"{row.step}" + _published(PUBLISHED_STEP, row, "d")


def _published(table, row, form):
    return f" ({table.loc[row.samples, row.law]:{form}})" if row.samples in table.index else ""


def _bracket(row):
    return f"{row.lower_bound / 1e6:.2f} – {row.upper_bound / 1e6:.2f}"


def _mean_change(row):
    percent = 100 / row.neutral_mean
    return f"{percent * row.difference:+.2f} ± {percent * row.difference_error:.2f}"


def _cvar_change(row):
    return f"{100 * (row.robust_cvar / row.neutral_cvar - 1):+.1f}"


def _proofs(rows, shown):
    informed = rows.groupby("law", sort=False)["informed_optimum"].first()
    widest = rows["widest_proved_gap"].max()
    shortfall = (1 - rows["stopped_at"] / rows["lower_bound"]).max()
    return (
        f"{_by_law(shown, {'': _bracket})}\n"
        f"{_line(['PI, lower bound', *(f'{value / 1e6:.2f}' for value in informed)])}\n\n"
        f"The widest proved gap of any robust, sample-average or PI solve is {widest:.3%}.\n"
        f"The 5% test stops with a bound at most {shortfall:.1%} below the proved lower bound."
    )


def _verdicts(rows):
    margin = 2 * rows["difference_error"]
    cases = {
        "robust has the lower mean, by over two standard errors": rows["difference"] < -margin,
        "robust has the higher mean, by over two standard errors": rows["difference"] > margin,
        "robust has the lower CVaR": rows["robust_cvar"] < rows["neutral_cvar"],
        "robust has the lower standard deviation": rows["robust_std"] < rows["neutral_std"],
        "robust's mean is below its own optimum": rows["robust_mean"] < rows["lower_bound"],
        "sample average's mean is below its own optimum": rows["neutral_mean"] < rows["neutral_optimum"],
    }
    counts = [
        [what, *(f"{each.sum()} of {len(each)}" for _, each in holds.groupby(rows["law"], sort=False))]
        for what, holds in cases.items()
    ]
    return _table(["Cases in which", *rows["law"].unique()], counts)


def _by_law(rows, columns):
    """One row a sample size, and these columns for each law."""
    header = ["N", *(f"{law} {name}".strip() for law in rows["law"].unique() for name in columns)]
    body = [
        [str(size), *(cell(row) for row in group.itertuples() for cell in columns.values())]
        for size, group in rows.groupby("samples")
    ]
    return _table(header, body)


def _table(header, body):
    return "\n".join(map(_line, [header, ["---", *["---:"] * (len(header) - 1)], *body]))


def _line(cells):
    return f"| {' | '.join(cells)} |"
