"""Threads, forks, signals, memory limits, progress and imports. It does no mathematics."""
