"""From a basket of option prices to eSSVI slices."""
