"""How a method is carried out: its options, its budget, its workers and its progress."""
