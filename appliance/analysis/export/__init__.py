"""Writes a signal in other formats, a piece at a time."""
