"""Event time for each underlying: intake, the jump guard and snapshots."""
