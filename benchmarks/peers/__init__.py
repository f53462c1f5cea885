"""The measurements behind benchmarks/performance.py."""
