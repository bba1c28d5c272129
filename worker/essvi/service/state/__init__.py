"""What a worker stores so that another can take over."""
