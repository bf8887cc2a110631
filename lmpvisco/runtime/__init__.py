"""The process and its machine: MPI, threads, memory, the libraries in use, and what is shown while it runs."""
