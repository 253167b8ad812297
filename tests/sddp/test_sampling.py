"""A robust policy is used in ordinary years too, so training has to go there."""

import pytest

from models import hydrothermal
from tests.support.checks import seeds, solve

OPTIONS = [{}, {"seed": 1, "forward_paths": 4}, {"cuts": "multi"}]


@pytest.mark.parametrize("options", [OPTIONS[k] for k in seeds(2, 3)], ids=str)
def test_a_proved_policy_has_little_left_to_learn_from_nominal_paths(options):
    model = hydrothermal.build(hydrothermal.from_history(hydrothermal.made_up_history(50)))
    proved = solve(model, rel_gap=1e-3, **options).policy
    further = solve(model, warm_start=proved, sampling="nominal", upper_bound="none", iteration_limit=300)
    before, after = (policy.simulate(300).discounted_cost.sum() for policy in (proved, further.policy))
    assert before < 1.02 * after  # worst-case paths alone leave 4% and more
