"""American quotes: their early-exercise premiums, and the carry that is read along with them."""
