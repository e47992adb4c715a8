"""REST, metrics and the operator page."""
