"""Methods that choose the design variables."""
