"""`essvi demo`: embedded servers, a worker and a market, in one command."""
