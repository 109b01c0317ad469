"""How well fits predict their data."""
