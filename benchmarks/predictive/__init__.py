"""The law `predictive` against its targets. See docs/predictive.md."""
