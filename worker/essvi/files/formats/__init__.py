"""From bytes to a table, whatever the format."""
