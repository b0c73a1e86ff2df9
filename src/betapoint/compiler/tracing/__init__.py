"""Turns a Python function into a graph, by running its bytecode on symbols.

The function itself never meets a symbol, and no module or global is changed. A small interpreter
follows its instructions, and so sees each `if`, call and store. It holds to one rule: a step is
recorded with exactly the meaning that it has on floats, or the whole trace is refused.

    trace       the entry: a function's outputs as nodes, or why there are none
    bytecode    CPython's instructions, rewritten as a few of our own
    flow        the order in which steps run, their loops, and the variables still needed
    machine     runs the steps. At a branch on a value it follows both ways, and joins them
    frames      the ways through one call, and which runs next; `moves` has the simplest steps
    paths       the conditions under which a way is taken; `facts` draws conclusions from them
    heap        lists, arrays and objects as each way sees them
    merging     joins two ways: each value that differs becomes a `where`
    calls       decides whether a call is made, interpreted or replaced by a rule
    native      makes a real call, if `effects` allows it
    symbols     stand-ins for numbers; `complex_numbers` and `arrays` build on them
    recorder    the graph so far, and the range of each node
    guards      marks the points at which Python would have raised
    rules/      what `math`, NumPy, SciPy and the built-ins do to symbols
"""
