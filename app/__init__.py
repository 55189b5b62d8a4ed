"""The service around `mmfa_core`. Its commands and routes are public; its Python names are not."""
