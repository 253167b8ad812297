"""A dense dual simplex for small stage LPs, compiled with numba. docs/method.md explains it.

`backend` is the Python side and `layout` its data. `solve` drives the steps in `updating`, `basis`,
`pivoting`, `pricing`, `scanning`, `rebuilding`, `refining` and `certificate`. `compiling`, `pointers` and
`simd` teach numba what they need, and `checking` adds index checks on request.
"""
