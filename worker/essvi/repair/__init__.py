"""`essvi restate`: publishing a final anew."""
