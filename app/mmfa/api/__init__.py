"""The HTTP interface: thin routes over `mmfa.serving` and `mmfa.store`."""
