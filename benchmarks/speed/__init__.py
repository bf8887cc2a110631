"""Speed and memory against other programs, for docs/performance.md."""
