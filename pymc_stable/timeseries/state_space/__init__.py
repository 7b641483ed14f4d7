"""`StateSpace` and `Structural`: the filter, its Op, the moves and the step."""
