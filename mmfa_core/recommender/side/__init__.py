"""Side information: its families, its encoders, text, and cold start."""
