"""From a harmonic model to modes and spectra."""
