"""Run each as `python -m benchmarks.NAME`, on an otherwise idle machine. docs/benchmarks.md has the results."""
