"""The statistics of kriging, independent of the hosts and of the choice of solver.

- ``equations`` solves a kriging ``Problem``, using ``sites``, ``drift`` and ``regression``.
- ``validation``, ``groups``, ``posterior`` and ``simulation`` build on a solved problem.
- ``adapter`` and ``binding`` connect a user's kriging object with its solved problem.
- ``likelihood`` evaluates the Gaussian likelihood of ``observations`` with a ``mean``.
- ``scores`` and ``efficiency`` measure the quality of predictions.
- ``local``, ``sequential`` and ``variogram`` provide the hosts' other features at large n.
- ``inputs`` checks arrays from users, and ``normalizers`` transforms values.

Points have the shape (dim, n). K is the covariance matrix of the data, including their
errors, and F has a column for each term of the drift (the unknown mean).
"""
