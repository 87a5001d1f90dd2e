"""From a table to a map: what ``interpolate``, ``validate`` and the command line share.

All three put their options into ``settings.Settings``, and hand that to a ``job.Job``. A
job reads a ``survey`` with any ``secondary`` variables, chooses the ``places`` to predict
at, and fits a model (``modelling``). With an ``estimator`` it goes on to the
``predictor`` or to ``validation``. All that can be checked is checked before the fit.
"""
