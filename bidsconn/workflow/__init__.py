"""The participant level, the group level, the method registry and the executor."""
