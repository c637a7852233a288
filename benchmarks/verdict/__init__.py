"""The verdict against known networks, and against real series that are made slower or noisier."""
