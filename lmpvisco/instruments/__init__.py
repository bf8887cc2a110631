"""Instruments' files: what their columns are, and which rows make a curve."""
