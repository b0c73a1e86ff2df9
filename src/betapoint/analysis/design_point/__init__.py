"""Design points: the likeliest ways to break a limit, and the methods built on them."""
