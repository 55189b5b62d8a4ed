"""Running an evaluation on files or on the database, and showing its figures."""
