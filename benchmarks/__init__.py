"""The scripts behind the figures of the manual. `README.md` says how to run them."""
