"""The hot loops, compiled by Numba. They take plain arrays and know nothing of MPI."""
