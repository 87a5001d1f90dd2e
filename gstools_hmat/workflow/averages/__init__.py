"""Averages over blocks and zones, from the settings to layers and tables."""
