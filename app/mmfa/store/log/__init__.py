"""The log: users, their ratings and events, and erasure."""
