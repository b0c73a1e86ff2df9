"""What Python's syntax and the libraries' functions do to symbols. `registry` has the kinds."""
