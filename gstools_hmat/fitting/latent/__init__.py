"""Fits to data that are not Gaussian, in turns with expectation propagation.

While their cavities are held, such data act as Gaussian ones with known errors
(``pseudo_likelihood``), whose likelihood has the right gradient. ``turns`` maximises that
and propagates anew, until nothing is gained. ``missing_information`` hastens the turns, and
corrects the standard errors.
"""
