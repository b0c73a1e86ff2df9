"""What is analysed: distributions, responses and limits, and their compiled forms."""
