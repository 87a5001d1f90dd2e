"""The public plots. They need matplotlib, which is imported when one is first drawn."""
