"""Known networks, the series that they make, and whole BIDS studies."""
