"""Predictions of data that no fit has seen. A study is one function, listed in `validate`."""
