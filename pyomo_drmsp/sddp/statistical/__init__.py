"""A bound on the policy's nested worst case that holds with a chosen confidence, in any number of states.

`sample` draws the paths, `recursion` has the formula, `forks` tames its tail, and `assessor` decides how
much to sample. A small tree is taken whole, by `tree`.
"""
