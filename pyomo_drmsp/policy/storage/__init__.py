"""The policy file: an uncompressed zip.

Files that users hold must open in every later release. So a change to what is written, or to what
`fingerprints` hashes, needs a new VERSION and a reader for the old one. All is in the user's units.

header.json    `format` ("pyomo-drmsp policy"), `version`, `has_u`, `stages`, `lp_solver`, the columns of the
               `log`, and `proof` if the upper bound was finite
model.json     the `sense`, each stage's LP, names, outcomes and any autoregression's `forecast`, and each
               edge's discount and sets; a formula is a list of arithmetic steps
floats.npy     with integers.npy, its arrays, to which it points as [start, *shape]
cuts.npy       all cuts as one vector of little-endian float64: by stage, then Markov node, then cut
vertices.npy   with a `proof`: the hulls, as rows `x…, 1, cost`, laid out like the cuts
rays.npy       likewise, as rows `direction…, 0, cost`; a stage's rays serve all its nodes
pieces.npy     if the proof `picks_one`: the number of each vertex's piece
cells.npy      if the header `has_cells`: each cell's lower and upper corner
lifted.npy     with those, the lifted cuts, by stage, cell and node
domains.npy    where the cuts hold: for each incoming state of each stage, its least and greatest value,
               and 1 if it must be whole
grids.npy      one bit for each number of the model: on which of two grids it was rounded before hashing
log.npy        the training's log without `seconds`, so that equal runs give equal files

Each entry of `stages` has the block's `name`, the hashes of its data as `fingerprint`, its number of bytes in
`grids`, the names of its outgoing `states`, and `cuts`, the number of cuts at each node; likewise `vertices`
and `rays`. `proof` has the upper `bound`, the `slack` that the policy may add to it, `picks_one` if the hulls
are only points, and the first stage's `fingerprint` and `grids`. A stage with `risk_states` has u and
`recourse` after the states of its vertices and rays.

A cut is the numbers `g…, −k, a`, and says `a + g·x ≤ k·future`.

- `x` are the states. With `has_u`, from cuts="paper" or a limit on the risk, the value at risk follows them.
- `future` is the worst expected value of the next stage, before its discount; minus that when maximising.
- `k` is 1, or 0 for a feasibility cut.

Versions 1 and 2 lack model.json and its arrays, and their log has the iteration and the two bounds. Version 1
also has no proof, domains.npy or grids.npy, and one hash for each stage.
"""

from pyomo_drmsp.policy.storage.archive import read, read_from, write, write_to
from pyomo_drmsp.policy.storage.stored import FORMAT, VERSION, StoredPolicy, kept_log

__all__ = ["FORMAT", "VERSION", "StoredPolicy", "kept_log", "read", "read_from", "write", "write_to"]
