"""What each column is for, and the rows as arrays."""
