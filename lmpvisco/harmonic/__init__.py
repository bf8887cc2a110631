"""Harmonic models: the dynamical matrix D, the affine force Ξ and the affine tensor."""
