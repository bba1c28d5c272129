"""A fit as one self-contained HTML page. The figures need the `report` extra."""
