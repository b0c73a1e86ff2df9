"""The models of black_box.sqlite. Without a version, a journal knows one by its bytecode."""

OFFSET = 1.0
calls = []


def gap(x, y):
    calls.append((x, y))
    return y - x - OFFSET
