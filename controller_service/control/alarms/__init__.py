"""Alarms: the list, what raises them, and what to do about each."""
