"""The expanding response surface moment method (Lee & Kwak 2006).

`fit` keeps one response's quadratic on the lattice, `aims` says which point would help most and
when to stop, `trials` tests the outcome, and `expansion` is the loop. Nothing here is of size 3^n.
"""
