"""Águas, White, Snow and Gomes 2008: two kinds of infection, fitted to hospital admissions."""
