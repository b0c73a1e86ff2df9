"""Reliability-based design.

`method` reads the options, and `plan` runs a strategy to a verified end. The strategies are two
formulations: `measures` keeps each limit at its worst points, and `indices` holds reliability
indices above their targets.
"""
