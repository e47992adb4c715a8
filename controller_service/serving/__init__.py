"""Whole processes: the service with its HTTP side, the emulator, and both together."""
