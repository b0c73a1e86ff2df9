"""Estimates for failures too rare, or models too costly, for plain Monte Carlo."""
