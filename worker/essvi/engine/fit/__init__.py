"""One recalibration: the fit, its quality, its document and the gate."""
