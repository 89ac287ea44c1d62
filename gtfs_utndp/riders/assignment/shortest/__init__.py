"""The route-only model of the benchmarks."""
