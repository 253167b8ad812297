"""Models whose cost-to-go is not convex: docs/integers.md has the method, and `sweeps` drives it."""
