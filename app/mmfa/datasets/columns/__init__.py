"""What each of a table's columns means, and how its cells are read."""
