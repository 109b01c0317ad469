"""What a checked table is. Nothing here reads a file."""
