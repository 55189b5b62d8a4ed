"""The console and the API reference: pages that load nothing from another host."""
