"""All that a policy consists of, and how that goes into a file or a pickle and comes back."""

from __future__ import annotations

import io
import pickle
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.kernel.availability import can_compile
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy import storage
from pyomo_drmsp.policy.formulas.expressions import Expressions, read_expressions
from pyomo_drmsp.policy.storage.stages import price_names
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.problem.domains import with_declared_states
from pyomo_drmsp.problem.scaling import scaled
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.start import add_first_cuts


@dataclass(frozen=True, eq=False)
class Plan:
    model: CutModel
    choice: BackendChoice
    log: pd.DataFrame
    expressions: list[Expressions]

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @cached_property
    def price_names(self) -> list[list[str]]:
        return price_names(self.problem)

    def solvers(self) -> StageSolvers:
        """For a few solves. They are new, so their answers depend on nothing that was asked before."""
        return StageSolvers(self.model, self.choice.for_one_solve())

    def stored(self) -> storage.StoredPolicy:
        stored = storage.StoredPolicy.of(self.model, self.log, self.expressions)
        stored.header["lp_solver"] = self.choice.own().name
        return stored

    @classmethod
    def for_model(cls, stored: storage.StoredPolicy, model: Any) -> Plan:
        with transformed(model) as problem:
            cuts = stored.restore(problem, is_exact=True)
        cuts.proof = stored.proof_for(cuts.problem)
        pools = zip(problem.edges[1:], cuts.pools[1:], strict=False)
        if any((edge.live & (pool.counts == 0)).any() for edge, pool in pools):
            # The new first stage reaches Markov nodes that training never saw.
            add_first_cuts(StageSolvers(cuts, BackendChoice(is_toy=True)), None)
        return cls(cuts, _choice(stored), stored.log, read_expressions(problem))

    @classmethod
    def alone(cls, stored: storage.StoredPolicy) -> Plan:
        """With the model that the file holds."""
        if (original := stored.problem) is None:
            raise PolicyFileError(
                f"{stored.source} has format version {stored.header['version']}, which does not hold the "
                "model. Pass that too: Policy.load(path, model). Saved again, the policy needs no model."
            )
        cuts = stored.restore_own(replace(with_declared_states(scaled(original)), original=original))
        return cls(cuts, _choice(stored), stored.log, stored.expressions)

    def __deepcopy__(self, memo: Any) -> Plan:
        return self  # nothing changes a plan

    def __reduce__(self) -> tuple[Any, ...]:
        """As its file, with what a file cannot hold: the solver's options, and sets of the user's own."""
        storage.write_to(content := io.BytesIO(), self.stored())
        edges, own_sets = enumerate(self.problem.edges), b""
        with suppress(pickle.PicklingError, AttributeError, TypeError):  # such as of a local class
            own_sets = pickle.dumps({k: e.regions for k, e in edges if e.regions[0].algorithm is None})
        return _unpickled, (
            content.getvalue(),
            replace(self.choice, options=dict(self.choice.options)),
            own_sets,
        )


def _unpickled(content: bytes, choice: BackendChoice, own_sets: bytes) -> Plan:
    stored = storage.read_from(io.BytesIO(content), "The pickled policy")
    assert stored.problem is not None
    with suppress(EOFError, ImportError, AttributeError):  # this process may never have seen their code
        for edge, regions in pickle.loads(own_sets).items():
            stored.problem.edges[edge].regions[:] = regions
    return replace(Plan.alone(stored), choice=choice)


def _choice(stored: storage.StoredPolicy) -> BackendChoice:
    """That of the training, since back ends choose differently between equally good decisions."""
    name = stored.header.get("lp_solver", "auto")
    return BackendChoice(
        "auto" if name == "kernel" and not can_compile() else name, stages=len(stored.header["stages"])
    )
