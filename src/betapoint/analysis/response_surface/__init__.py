"""The expanding response surface moment method (Lee & Kwak 2006).

`lattice` places the 3^n grid, `fit` keeps one response's quadratic on it, `aims` says which point
would help most and when to stop, and `expansion` is the loop. Nothing here is of size 3^n.
"""
