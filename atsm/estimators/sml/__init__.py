"""Simulated maximum likelihood."""
