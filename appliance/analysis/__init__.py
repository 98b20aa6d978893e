"""Offline work on stored signals."""
