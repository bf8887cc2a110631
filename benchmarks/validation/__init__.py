"""Results against measurements and other programs, for docs/validation.md and docs/paper.md."""
