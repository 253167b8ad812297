"""The policy file. docs/policy-files.md describes it.

Files that users hold must open in every later release. So a change to what is written, or to what
`fingerprints` hashes, needs a new VERSION and a reader for the old one. All is in the user's units.
"""

from pyomo_drmsp.policy.storage.archive import read, read_from, write, write_to
from pyomo_drmsp.policy.storage.stored import FORMAT, VERSION, StoredPolicy, kept_log

__all__ = ["FORMAT", "VERSION", "StoredPolicy", "kept_log", "read", "read_from", "write", "write_to"]
