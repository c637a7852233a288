"""DCM identifiability (Arand et al. 2015)."""

POSITION = 60
