"""What a run does with the signal: state machines driven by sample time."""
