"""From events to a basket: the window, the filters, the forwards and the schedule."""
