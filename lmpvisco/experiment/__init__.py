"""Measured curves and the fits to them."""
