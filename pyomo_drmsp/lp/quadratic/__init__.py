"""Stages whose cost has squares, solved by the LP back ends through tangents."""
