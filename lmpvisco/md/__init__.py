"""Driving a LAMMPS."""
