"""Live outputs: whatever else, besides the sound and the card, hangs off the side of the loop."""
