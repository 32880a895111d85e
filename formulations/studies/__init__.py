"""Many solves of one problem: methods compared, parameters swept, rows of a table, and a Monte Carlo."""
