"""Files and tables: read as people write them, and written atomically."""
