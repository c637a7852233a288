"""The output folder: its names, its writer and its reader."""
