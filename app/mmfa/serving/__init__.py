"""The live model in memory, kept current from the database."""
