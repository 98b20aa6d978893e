"""The one controller of runs, for a run by hand, the service and a base station alike."""
