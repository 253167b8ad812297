"""A start from the mean-value problem: `problem` solves it, and `cuts` and `early_paths` use its plans."""
