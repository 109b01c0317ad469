"""Kinds of column, and checks of rows, that tables share."""
