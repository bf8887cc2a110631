"""EAM potential files: finding them, reading them, and matching their elements to atom types."""
