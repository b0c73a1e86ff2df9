"""From formulas and Python functions to a graph of operations, and from that to a tape."""
