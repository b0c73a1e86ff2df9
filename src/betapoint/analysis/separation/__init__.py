"""Exact 3^n moments without visiting 3^n points, where a formula falls into independent parts."""
