"""Thermal runs made from a given series of stresses, without molecular dynamics.

The volume equals kT, so the variance of the stress is itself a modulus. There is one atom, so there
is no kinetic term.
"""

from unittest import mock

import numpy as np

import lmpvisco
from lmpvisco.thermal_run.correlator import BlockSums, Chunk
from lmpvisco.units import METAL

INTERVAL = 0.025  # ps
TEMPERATURE = 300  # K
BORN = 100 * np.eye(6)  # GPa


def block_sums(stress, energy=0, temperature=None, target=TEMPERATURE, born=BORN):
    """Return the block sums of a series of stresses, from a run at the temperature `target`.

    `energy` and `temperature` may give the value at each sample.
    """
    sums = BlockSums(METAL.boltzmann * target * METAL.to_modulus)
    energy = np.broadcast_to(energy, len(stress))
    temperature = np.full(len(stress), target) if temperature is None else temperature
    longest = 256 if len(stress) > 10_000 else 64  # long chunks are twice as fast
    with mock.patch("lmpvisco.thermal_run.correlator.LONGEST_CHUNK", longest):
        while (end := sums.samples + sums.next_chunk) <= len(stress):
            part = slice(sums.samples, end)
            sums.add(
                Chunk(stress[part], 0 * stress[part], temperature[part], energy[end - 1], born)
            )
    return sums


def thermal(*replicas, temperature=TEMPERATURE, interval=INTERVAL):
    """Return a thermal run whose replicas have these block sums."""
    return lmpvisco.Thermal(
        _records=replicas,
        temperature=temperature,
        interval=interval,
        isothermal=True,
        atoms=1,
        mass=1,
    )
