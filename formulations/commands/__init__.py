"""The subcommands of `epq`. They import the heavy libraries only when they run."""
