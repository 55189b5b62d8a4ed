"""Shelves: places on a site, each set up once by name, with their recorded lists and experiments."""
