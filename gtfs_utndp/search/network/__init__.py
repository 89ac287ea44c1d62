"""The network search, which chooses routes and frequencies and knows no departure times.

A `SearchProblem` encodes the instance, `runs` starts an algorithm, each `Worker` owns the arrays
that it works on, and `selection` checks what was found. `de_pso` is the paper's method, for the
benchmarks.
"""
