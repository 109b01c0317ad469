"""Griffin et al. 2015: severe malaria, its symptoms and its deaths, on the 2014 equilibrium."""
