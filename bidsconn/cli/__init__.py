"""The two commands. They parse, call, and map errors to exit codes."""
