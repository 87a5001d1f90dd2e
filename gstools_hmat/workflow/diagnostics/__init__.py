"""Looks for faults in the predictions of a validation.

``comparison`` holds the predictions beside the true values, and ``surroundings`` what lies
around each. ``tables`` summarises them, ``text`` prints that, and ``faults`` warns.
"""
