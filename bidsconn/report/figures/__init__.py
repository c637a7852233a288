"""Figures, written as SVG that needs no style sheet, so that each can be saved as it is."""
