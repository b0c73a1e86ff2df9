"""Costly models: external programs, and the journal that keeps finished points."""
