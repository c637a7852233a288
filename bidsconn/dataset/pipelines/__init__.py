"""What is known about each program whose output is read."""
