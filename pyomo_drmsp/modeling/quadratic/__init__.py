"""Convex quadratic costs: reading their terms, and writing each stage's as a sum of squares."""
