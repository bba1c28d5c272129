"""Events in, surfaces out: no socket and no clock."""
