"""The items, and what has changed among them."""
