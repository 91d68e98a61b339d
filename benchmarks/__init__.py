"""Benchmarks of yabe_opt against its peers. See docs/benchmarks.md."""
