"""Questions about one kind of biology."""
