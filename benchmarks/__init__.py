"""Speed, memory and accuracy, beside peers in the same run. docs/benchmarks.md has the method."""
