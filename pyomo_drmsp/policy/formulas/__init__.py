"""Formulas as plain data, so that a policy can evaluate them without the model's code."""
