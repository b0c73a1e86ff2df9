"""Methods that take a problem and say how likely it is to fail, and why."""
