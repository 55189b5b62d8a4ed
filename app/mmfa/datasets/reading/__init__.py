"""What a table means: feedback, items or users."""
