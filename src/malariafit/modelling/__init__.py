"""The public `Model`, and its files."""
