"""Reads a plant's records, as people and PLCs save them, into arrays in canonical units.

Whatever the file settles is read with no option. Whatever it leaves open is a `LogError` that
names the option, and whatever is skipped or assumed is in `Log.notes`. Start at `reader.read_log`.
"""
