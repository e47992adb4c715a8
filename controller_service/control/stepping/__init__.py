"""Builds a law with its observers, steps them, and checks what they return."""
