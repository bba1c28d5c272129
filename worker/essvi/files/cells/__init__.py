"""What one cell says: numbers, dates and option symbols."""
