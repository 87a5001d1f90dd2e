"""Fitting by maximum likelihood, with few factorisations of the full matrix.

``fit.py`` is the entry. A ``family`` of models (``univariate.py``, ``joint/``) has the
free ``parameters/``. The ``search/`` finds the maximum, mostly on the approximation in
``vecchia/``, and ``report.py`` describes it for a ``Fit`` (``result.py``, ``storage.py``).

Throughout, ``theta`` is a set of parameter values, and a "point" is a place in space.
"""
