"""Benchmarks of the solution methods, and the baselines that they are measured against."""
