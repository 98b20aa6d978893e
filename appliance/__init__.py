"""Pineal, an EEG appliance. Its public interface is the `pineal` command; these modules are internal."""

__version__ = "0.1.0"
