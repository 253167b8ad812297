"""Shared duals: in many states, more cuts from the same solves.

Outcomes that differ only in right-hand sides and bounds have the same dual solutions. So each solve d gives
a cut `a_dj + π_d·x` for every such outcome j, and at any state x the worst case w of the highest ones gives

    risk ≥ Σ_j w_j · max_d (a_dj + π_d·x) + offset.

After a stage is solved, that *combined cut* is formed at its outgoing state, and if it is violated the stage
is solved again. So decisions and duals answer to far more cuts than any pool could hold.
"""
