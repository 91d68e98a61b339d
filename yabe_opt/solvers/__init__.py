"""The driver and the five methods."""
