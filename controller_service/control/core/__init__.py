"""The inside of a controller: its parts, its scan, its commands and its time."""
