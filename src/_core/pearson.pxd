# The Pearson system, standardised to mean 0 and standard deviation 1.
