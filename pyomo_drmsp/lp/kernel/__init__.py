"""A dual simplex for stage LPs, compiled with numba. docs/method.md explains it.

`backend` is the Python side, and `layout` its data, which `merging` and `presolve` make. `solve` drives the
steps in `updating`, `retiring`, `basis`, `pivoting`, `pricing`, `scanning`, `rebuilding`, `refining` and
`certificate` on a dense tableau; `sparse` does without one. `compiling`, `steps`, `pointers` and `simd` teach
numba what they need, `statements` and `expressions` translate the steps, and `checking` adds index checks.
"""
