"""The cost around a plan, priced for its picture. Nothing here changes a plan."""
