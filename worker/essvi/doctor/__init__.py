"""`essvi doctor`: what would keep a worker from working, and what to do about it."""
