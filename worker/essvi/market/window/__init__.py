"""What is kept of the stream: option prices, spots, and the rescaling between them."""
