"""Readers of structure files, each yielding atoms in batches."""
