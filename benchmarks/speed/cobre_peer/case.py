"""The model of `models/brazil_plants.py` as the files of a Cobre 0.18 case. Every id is a position."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from models.brazil_plants import BLOCKS, DEFICIT_PRICE, DISCOUNT, GROWTH, HOURS, OPERATORS_RISK, REGIONS

#: By path: the content of a JSON file, or each column of a Parquet file with its type.
Files = dict[str, Any]
SINCE = {"operational_start_date": "2000-01-01"}
TINY = 1e-6  # Cobre refuses a penalty of 0
DEFICIT = {"deficit_segments": [{"depth_mw": None, "cost": DEFICIT_PRICE}]}


def case_files(folder: str | Path, months: int, years: Sequence[int], iterations: int) -> Files:
    def table(name: str, index: Any) -> pd.DataFrame:
        return pd.read_csv(Path(folder, f"{name}.csv"), index_col=index)

    hydro, demand = table("hydro", 0), table("demand", [0, 1, 3]).sort_index()
    history = table("inflows", [1, 0]).rename(columns=int)[hydro.index]
    calendar = [t % 12 + 1 for t in range(months)]
    hours = [[HOURS * demand.share[month, k, "SE"] for k in BLOCKS] for month in calendar]
    loads = [[[demand.mw.get((month, k, r), 0) for k in BLOCKS] for r in REGIONS] for month in calendar]
    inflows = [history.loc[month].loc[list(years)].to_numpy(float) for month in calendar]
    inflows[0] = inflows[0].mean(axis=0, keepdims=True)
    return {
        "config.json": _config(iterations),
        "stages.json": {
            "policy_graph": {"type": "finite_horizon", "annual_discount_rate": DISCOUNT**-12 - 1},
            "stages": [_stage(t, hours[t], len(inflows[t])) for t in range(months)],
        },
        "penalties.json": _penalties(),
        **_network(table("lines", [0, 1]).capacity.to_dict(), table("thermal", 0)),
        **_hydro_plants(hydro),
        **_loads(GROWTH * np.array(loads, dtype=float), hours),
        **_inflows(inflows),
    }


def _config(iterations: int) -> dict[str, Any]:
    return {
        "training": {
            "selection": {"method": "sampled", "forward_passes": 1},
            "stopping_rules": [{"type": "iteration_limit", "limit": iterations}],
            "tree_seed": 42,
            "scenario_source": {
                "seed": 42,
                "inflow": {"scheme": "in_sample"},
                "openings": {"source": "file"},
            },
            "cut_selection": {"selection": None},
        },
        "simulation": {"enabled": False},
        "modeling": {"inflow_non_negativity": {"method": "none"}, "cost_scale_factor": None},
    }


def _stage(t: int, hours: list[float], outcomes: int) -> dict[str, Any]:
    start, end = (date(2018 + s // 12, s % 12 + 1, 1) for s in (t, t + 1))
    return {
        "id": t,
        "start_date": str(start),
        "end_date": str(end),
        "num_openings": outcomes,
        "blocks": [{"id": k, "name": name, "hours": hours[k]} for k, name in enumerate(BLOCKS)],
        "risk_measure": {"cvar": {"alpha": OPERATORS_RISK.tail, "lambda": OPERATORS_RISK.weight}},
        # Cobre discounts by (1 + rate) ** (-days / 365.25); this rate gives our factor in every month.
        "annual_discount_rate_override": DISCOUNT ** (-365.25 / (end - start).days) - 1,
    }


def _penalties() -> dict[str, Any]:
    # Our model lacks these slacks, so they must stay at zero.
    cannot_bind = ["turbined_violation_below", "outflow_violation_above", "generation_violation_below"]
    would_make_water = [
        "evaporation_violation",
        "water_withdrawal_violation",
        "storage_violation_below",
        "filling_target_violation",
    ]
    prices = {
        **dict.fromkeys(["spillage", "turbined", "diversion"], TINY),
        "outflow_violation_below": DEFICIT_PRICE,
        **dict.fromkeys(cannot_bind, 1000.0),
        **dict.fromkeys(would_make_water, 100 * DEFICIT_PRICE),
    }
    return {
        "bus": {**DEFICIT, "excess_cost": 100.0},
        "line": {"exchange_cost": TINY},
        "hydro": {f"{name}_cost": price for name, price in prices.items()},
        "non_controllable_source": {"curtailment_cost": TINY},
    }


def _numbered(entities: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{"id": position, **SINCE, **entity} for position, entity in enumerate(entities)]


def _network(capacity: dict[tuple[str, str], float], thermal: pd.DataFrame) -> Files:
    bus = REGIONS.index
    lines = [
        {
            "name": f"{i}-{j}",
            "source_bus_id": bus(i),
            "target_bus_id": bus(j),
            "capacity": {"direct_mw": capacity[i, j], "reverse_mw": capacity[j, i]},
        }
        for i, j in capacity
        if bus(i) < bus(j)
    ]
    plants = [
        {
            "name": f"T{position}",
            "bus_id": bus(plant.region),
            "cost_per_mwh": plant.cost,
            "generation": {"min_mw": plant.minimum, "max_mw": plant.capacity},
        }
        for position, plant in enumerate(thermal.itertuples())
    ]
    return {
        "system/buses.json": {"buses": _numbered([{"name": region, **DEFICIT} for region in REGIONS])},
        "system/lines.json": {"lines": _numbered(lines)},
        "system/thermals.json": {"thermals": _numbered(plants)},
    }


def _hydro_plants(hydro: pd.DataFrame) -> Files:
    position = {plant: p for p, plant in enumerate(hydro.index)}
    plants, models, storage = [], [], []
    for p, plant in enumerate(hydro.itertuples()):
        limits = {
            "min_turbined_m3s": 0,
            "max_turbined_m3s": plant.max_flow,
            "min_generation_mw": 0,
            "max_generation_mw": plant.max_flow * plant.mw_per_cumec,
        }
        plants.append(
            {
                "name": plant.name,
                "downstream_id": position.get(plant.downstream),
                "reservoir": {"min_storage_hm3": 0, "max_storage_hm3": plant.storage},
                "outflow": {"min_outflow_m3s": plant.min_outflow, "max_outflow_m3s": None},
                "generation": {"model": "constant_productivity", **limits},
                "unit_groups": [{"id": 0, "name": "all", "bus_id": REGIONS.index(plant.region), **limits}],
            }
        )
        always = {"start_stage_id": 0, "end_stage_id": None}
        model = {**always, "model": "constant_productivity", "productivity_mw_per_m3s": plant.mw_per_cumec}
        models.append({"hydro_id": p, "selection_mode": "stage_ranges", "stage_ranges": [model]})
        storage.append({"hydro_id": p, "value_hm3": plant.initial})
    return {
        "system/hydros.json": {"hydros": _numbered(plants)},
        "system/hydro_production_models.json": {"production_models": models},
        "initial_conditions.json": {"storage": storage, "filling_storage": []},
    }


def _columns(rows: list[tuple[Any, ...]], **kinds: str) -> dict[str, Any]:
    columns = zip(kinds.items(), zip(*rows, strict=True), strict=True)
    return {name: (kind, list(values)) for (name, kind), values in columns}


def _loads(loads: np.ndarray, hours: list[list[float]]) -> Files:
    """`loads` is by stage, bus and block."""
    means = np.array([np.average(load, axis=1, weights=hours[t]) for t, load in enumerate(loads)])
    factors = [
        {
            "bus_id": b,
            "stage_id": t,
            "block_factors": [{"block_id": k, "factor": mw / mean} for k, mw in enumerate(loads[t, b])],
        }
        for (t, b), mean in np.ndenumerate(means)
        if mean
    ]
    rows = [(b, t, mean, 0.0) for (b, t), mean in np.ndenumerate(means.T)]
    return {
        "scenarios/load_factors.json": {"load_factors": factors},
        "scenarios/load_seasonal_stats.parquet": _columns(
            rows, bus_id="int32", stage_id="int32", mean_mw="double", std_mw="double"
        ),
    }


def _inflows(inflows: list[np.ndarray]) -> Files:
    """By stage, outcome and plant. Cobre takes mean + deviation × noise, so the history is standardised."""
    moments, noise = [], []
    for t, outcomes in enumerate(inflows):
        mean, deviation = outcomes.mean(axis=0), outcomes.std(axis=0)
        moments += [(p, t, mean[p], deviation[p]) for p in range(len(mean))]
        standardised = (outcomes - mean) / np.where(deviation > 0, deviation, 1)
        noise += [(t, j, p, z) for (j, p), z in np.ndenumerate(standardised)]
    return {
        "scenarios/inflow_seasonal_stats.parquet": _columns(
            moments, hydro_id="int32", stage_id="int32", mean_m3s="double", std_m3s="double"
        ),
        "scenarios/noise_openings.parquet": _columns(
            noise, stage_id="int32", opening_index="uint32", entity_index="uint32", value="double"
        ),
    }
