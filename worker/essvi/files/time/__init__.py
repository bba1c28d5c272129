"""When prices held and options expire: zones, quote times and sessions."""
