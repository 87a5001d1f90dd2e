"""Normalizers: transforms that make the values Gaussian, as GSTools calls them.

The transformed values are called latent, and the original ones the field. ``power``,
``tukey`` and ``normal_score`` implement transforms. The last takes its weights from
``declustering``, its knots from ``quantile_curve``, and its values from ``score_table``.
``inverse`` and ``ranges`` handle latent values that have no inverse, and ``rounding``
detects a transform that destroys the data's digits.
"""
