"""The command line: options, messages and exit codes.

``main`` runs a command of ``commands``. All reading, computing and writing is done by
``api.workflow``, as it is for ``interpolate`` and ``validate``.
"""
