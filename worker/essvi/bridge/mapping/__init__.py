"""From a decoded message to events, by the paths that a source names."""
