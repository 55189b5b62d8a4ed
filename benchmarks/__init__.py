"""Speed, memory and accuracy beside the peers. Run each as `python -m benchmarks.NAME`; docs/figures.md has results."""
