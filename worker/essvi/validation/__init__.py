"""The other models, the arbitrage detector and the report. The worker imports none of this."""
