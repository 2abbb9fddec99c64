"""Speed and memory; run it as `python -m benchmarks.speed`."""
