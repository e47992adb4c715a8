"""Puts the past into the logbook, from a spreadsheet or from an export, and takes it out as CSV."""
