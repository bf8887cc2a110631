"""`python -m lmpvisco`."""

from lmpvisco.cli.main import console

console()
