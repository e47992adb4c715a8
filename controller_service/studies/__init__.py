"""Offline work: simulate, compare, verify, analyse, fit and replay."""
