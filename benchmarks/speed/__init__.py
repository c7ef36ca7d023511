"""Speed and memory, each beside what a user would otherwise run. See docs/performance.md."""
