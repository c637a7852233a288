"""What ``bdcm`` and ``spdcm`` share: their tables, their group level and their figures."""
