"""The block in which one policy's cuts stand in another model."""

from pyomo.core.base.block import ScalarBlock


class CostToGo(ScalarBlock):
    """Its Vars decide nothing, so in a model indexed by time they go with the state that they value."""
