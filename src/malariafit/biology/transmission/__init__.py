"""Transmission and immunity in the general population."""
