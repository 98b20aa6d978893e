"""Ways in and out of the unit: the radio, serial formats and LSL."""
