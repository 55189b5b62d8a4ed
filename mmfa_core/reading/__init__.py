"""What a table's columns and an event mean. Files, frames and requests are all read by these rules."""
