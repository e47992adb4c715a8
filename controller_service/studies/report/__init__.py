"""The report of what was fed and what came of it, for any span of days."""
