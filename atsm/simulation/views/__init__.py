"""Paths of the factors, given some yields at future steps."""
