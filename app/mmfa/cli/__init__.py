"""The `mmfa` command: thin doors onto the rest of the application."""
