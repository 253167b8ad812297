"""The kernel's revised dual simplex, for stages too large for a tableau.

The matrix stays sparse, with the cuts apart as dense rows. Only the square part of the basis is factorised:
the active rows against the basic columns. The factors are kept from solve to solve, with a Forrest–Tomlin
update for each pivot. Pricing is by Devex weights.

Bounds, costs, slots and the certificate are those of the dense kernel, with two conventions. A nonbasic
variable's column is its own number. A basic row keeps its own position, and basic columns take the others.
"""
