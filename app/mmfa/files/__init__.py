"""From bytes to a table and back: archives, encodings, CSV, JSON Lines, Parquet and workbooks."""
