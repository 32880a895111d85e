"""The subcommands of `epq`, each a thin layer of flags over the library.

They import the heavy libraries only when they run, so that `--help` is quick. Their errors are left to `cli.py`,
which prints them and sets the exit code.
"""
