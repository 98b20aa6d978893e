"""A night's stages, spindles and slow waves from one lead, and its morning report."""
