"""From raw BOLD to template space. Needs the optional extra ``raw``."""
