"""Each person's nights side by side."""
