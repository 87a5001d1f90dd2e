"""The search for the maximum of the likelihood. ``stages.py`` leads through it.

Gains, losses and heights are log-likelihoods. A constant's comment says what a higher
value would do. ``benchmarks/surveys.py`` shows that: in the fits that fall short of the
truth, in their time and in their number of factorisations.
"""
