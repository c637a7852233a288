"""Regions, extraction and denoising: from a run to its TimeSeries."""
