"""The group level. It reads the output folder and participants.tsv, never an image."""
