"""uSEM and euSEM, with validation of the order (Beltz and Molenaar 2015)."""

POSITION = 40
