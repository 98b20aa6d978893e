"""Bench measurements of a sensor: a file each, beside the few steps that they share."""
