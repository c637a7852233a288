"""``bidsconn-tools dcm-plan``: whether a planned experiment can identify a model."""
