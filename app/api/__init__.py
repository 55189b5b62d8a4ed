"""The HTTP interface: thin routes over `app.serving` and `app.store`."""
