"""A checked result as plain typed data. Nothing here can solve."""
