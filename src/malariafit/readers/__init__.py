"""From bytes to checked tables."""
