"""Design methods: small formulations over one optimiser driver.

A method states its objective and margins as a `Formulation`, and hands it to `Driver`, which
deals with bounds, choices, invalid designs and targets out of reach. `sqp` does each smooth
search for it, and `check` then analyses the chosen design independently.
"""
