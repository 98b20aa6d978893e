"""What the unit can find out about itself: its health, delay and speed."""
