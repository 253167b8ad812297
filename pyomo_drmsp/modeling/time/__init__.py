"""Models indexed by time: their periods, where time stands in each index, and the stage of each Var."""
