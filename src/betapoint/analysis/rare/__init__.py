"""Sampling for failures too rare for Monte Carlo, and the method that chooses among them."""
