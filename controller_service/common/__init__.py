"""Small helpers that know nothing of digesters."""
