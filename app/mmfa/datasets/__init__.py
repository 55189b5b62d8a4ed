"""Reading users' files as they are, and giving their data back."""
