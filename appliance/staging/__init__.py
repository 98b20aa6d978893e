"""Sleep stages from one lead: of a whole night, or live from the past alone."""
