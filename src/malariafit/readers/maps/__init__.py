"""Prevalence and population by place, from a table or a grid, in blocks that fit in memory."""
