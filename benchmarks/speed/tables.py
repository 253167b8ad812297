"""Each function measures one table. Those that take `data` need the Brazilian system's folder."""

import numpy as np

from benchmarks.speed.measure import SEEDS, measure, mpiexec, seconds_to
from benchmarks.speed.sets import ambiguity_sets


def train(model, iterations, **options):
    return measure(model, iteration_limit=iterations, upper_bound="none", **options)


def against_the_plain_loop(data):
    for stages, iterations, back_ends in ((12, 400, ("kernel", "highs")), (120, 100, ("kernel",))):
        model = ["brazil", data, stages]
        plain = train(model, iterations, lp_solver="plain")
        runs = {"plain loop": plain, **{name: train(model, iterations, lp_solver=name) for name in back_ends}}
        for name, run in runs.items():
            is_plain = run is plain
            until = run.seconds if is_plain else seconds_to(run.log, plain.lower_bound)
            yield {
                "Stages × iterations": f"{stages} × {iterations}",
                "Solver": name,
                "Seconds": f"{run.seconds:.2f}",
                "Times as fast": f"{plain.seconds / run.seconds:.1f}",
                "Bound, millions": f"{run.lower_bound / 1e6:.2f}",
                "Times sooner at the plain loop's bound": f"{plain.seconds / until:.1f}",
                "Solves a second": f"{run.lp_solves / run.seconds:,.0f}",
                "Peak MB": f"{run.megabytes:.0f}",
            }


def long_run(data):
    log = train(["brazil", data, 12], 5500).log.set_index("iteration")
    spent = {at: log.loc[at + reach] - log.loc[at - reach] for at, reach in ((400, 100), (5000, 500))}
    each = {at: 1e6 * window.seconds / window.lp_solves for at, window in spent.items()}
    for at, microseconds in each.items():
        yield {
            "Around iteration": at,
            "µs a solve": f"{microseconds:.2f}",
            "Ratio": f"{microseconds / each[400]:.2f}",
        }


def parallel(data):
    for stages, iterations, paths in ((120, 400, 1), (12, 1000, 1), (12, 125, 8)):
        model, options = ["brazil", data, stages], {"forward_paths": paths}
        alone = train(model, iterations, **options)
        others = {"Two threads": {"workers": 2}, **({"Two ranks": {"ranks": 2}} if mpiexec() else {})}
        runs = {name: train(model, iterations, **options, **more) for name, more in others.items()}
        yield {
            "Stages × iterations × paths": f"{stages} × {iterations} × {paths}",
            "Seconds on one thread": f"{alone.seconds:.2f}",
            **{f"{name}, times as fast": f"{alone.seconds / run.seconds:.2f}" for name, run in runs.items()},
            "Same bounds": "yes"
            if all(run.log.lower_bound.equals(alone.log.lower_bound) for run in runs.values())
            else "NO",
        }


def large_stages():
    for reservoirs, iterations in ((10, 60), (40, 100), (80, 30), (150, 10)):
        model = ["cascade", reservoirs]
        plain = train(model, iterations, lp_solver="plain")
        ours = np.median([train(model, 10**9, until=plain.lower_bound, seed=seed).seconds for seed in SEEDS])
        yield {
            "Reservoirs": reservoirs,
            "Rows": 8 * reservoirs,
            "Plain iterations": iterations,
            "Plain, s": f"{plain.seconds:.2f}",
            "To its bound, s": f"{ours:.2f}",
            "Times sooner": f"{plain.seconds / ours:.1f}",
        }


def growth():
    cases = {
        "2 reservoirs, 24 stages, 40 outcomes, 200 iterations": (2, 24, 40, 200),
        "ten times the stages": (2, 240, 40, 200),
        "ten times the outcomes": (2, 24, 400, 200),
        "ten times the iterations": (2, 24, 40, 2000),
        "ten times the states (and rows)": (20, 24, 40, 200),
    }
    base = None
    for name, (*size, iterations) in cases.items():
        run = train(["cascade", *size], iterations)
        each = (run.forward + run.backward) / iterations
        base = base or (each, run.megabytes)
        yield {
            "Cascade": name,
            "ms an iteration": f"{1e3 * each:.2f}",
            "Ratio": f"{each / base[0]:.1f}",
            "Peak MB": f"{run.megabytes:.0f}",
            "Of which the model and its training": f"{run.megabytes - run.megabytes_before:.0f}",
        }


WITH_DATA = [against_the_plain_loop, long_run, ambiguity_sets, parallel]
WITHOUT_DATA = [large_stages, growth]
