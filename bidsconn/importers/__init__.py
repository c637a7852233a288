"""Loose tables and SPM files, written out as a time-series dataset."""
