"""Design methods: small formulations over one optimiser driver.

A method states its objective and margins as a `Formulation`, and hands it to a `Procedure`. That
has `Driver` search the `Domain`, with `sqp` for each smooth search, and then has `Check` analyse
the chosen design independently.
"""
