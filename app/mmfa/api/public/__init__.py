"""The public token, which stands in a page for anyone to read, and all that limits it."""
