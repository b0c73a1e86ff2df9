"""Design for yield: the best yield, a centred design, and tolerances at least cost."""
