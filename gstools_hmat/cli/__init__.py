"""The command line: files, tables and options, over the functions of the package."""
