"""Files as a stream of records, for `feed` and `replay`."""
