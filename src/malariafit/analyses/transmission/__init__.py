"""Questions about transmission in the general population."""
