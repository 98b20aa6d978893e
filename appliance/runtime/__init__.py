"""The loop, its clock, and the threads that hang off its side."""
