"""Everything a pricer derives from forwards, discounts and a smile."""
