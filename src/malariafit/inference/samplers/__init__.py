"""NUTS and Metropolis-Hastings, and what runs their chains."""
