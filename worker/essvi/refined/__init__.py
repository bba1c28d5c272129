"""The refined layer: a surface inside the spread, on top of eSSVI and as free of arbitrage."""
