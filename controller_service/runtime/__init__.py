"""The live service: the scan loop, and each reactor with its commands and records."""
