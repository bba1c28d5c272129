"""The events of the input topic, and their decoding."""
