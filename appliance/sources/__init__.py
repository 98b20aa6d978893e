"""Where samples come from. Each source yields blocks that carry a sample index."""
