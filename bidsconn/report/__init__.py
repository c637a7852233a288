"""Figures and HTML, drawn only from written derivatives."""
