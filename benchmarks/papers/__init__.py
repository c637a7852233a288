"""Each paper's own figures beside ours. ``rows()`` of a module gives (what, the paper's, ours)."""
