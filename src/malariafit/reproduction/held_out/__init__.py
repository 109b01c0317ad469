"""Predictions of data that no fit has seen. `validate` lists the studies."""
