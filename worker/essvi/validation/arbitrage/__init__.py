"""Static arbitrage in a set of prices, whatever made them."""
