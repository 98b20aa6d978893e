"""Green's dry electrode: two halves, two unequal amplifiers, and one unknown contact."""
