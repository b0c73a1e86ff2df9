"""Methods that say why a design scatters or fails, and what would change that."""
