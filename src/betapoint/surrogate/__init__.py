"""Cheap stand-ins for a costly model. Each compiles into a problem as a formula does."""
