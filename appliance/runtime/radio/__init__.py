"""Runs that are joined by the radio: a wearable and a base station."""
