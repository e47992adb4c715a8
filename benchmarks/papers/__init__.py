"""Each paper's experiment: `python -m benchmarks.papers` reports them, and tests judge them."""
