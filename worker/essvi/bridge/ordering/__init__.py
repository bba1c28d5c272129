"""Merging the source partitions in order of event time. No socket, and time is an argument."""
