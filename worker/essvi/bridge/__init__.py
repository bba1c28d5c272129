"""`essvi bridge`: other topics and formats in, the input topic out."""
