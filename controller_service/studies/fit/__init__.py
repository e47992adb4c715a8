"""Calibrates a plant model on a log. Start at `study.fit_log`."""
