"""A new kind of forces is one subclass of `Forces`, and needs no change elsewhere."""

from pathlib import Path

import ase.build
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.harmonic.finite_difference import strained_affine
from lmpvisco.harmonic.route import force_field_models
from lmpvisco.jobs.setup import start_job
from lmpvisco.md.configuration import own_atoms
from lmpvisco.md.copy import copy_of
from lmpvisco.md.loading import load_system
from lmpvisco.md.minimise import largest_force, minimise
from lmpvisco.md.session import execute
from lmpvisco.md.system import Forces
from lmpvisco.md.trial import trial_run
from lmpvisco.solvers.lanczos import highest_frequency
from lmpvisco.units import EV_PER_A3

pytestmark = pytest.mark.stack
COMMANDS = ("pair_style lj/smooth/linear 7", "pair_coeff * * 0.0104 3.4", "mass * 39.948")


class Argon(Forces):
    """The Lennard-Jones forces of argon, with only the methods that have no default."""

    name = "argon"

    def describe(self):
        return {"model": self.name}

    def check_header(self, header):
        assert not header.bonded

    def apply(self, lmp, comm, has_styles):
        execute(lmp, "change_box all triclinic", *COMMANDS)

    def harmonic_model(self, system, workload, new_forest):
        return force_field_models(system, workload)[0]

    def running_affine(self, running, choice, open_copy):
        with open_copy() as copy:
            return strained_affine(copy)


def test_a_new_kind_is_loaded_minimised_copied_heated_and_gives_a_model():
    atoms = ase.build.bulk("Ar", a=5.3, cubic=True).repeat(2)
    del atoms[0]
    with start_job(None) as job, load_system(job.comm, atoms, Argon()) as system:
        assert system.inputs["model"] == "argon"
        minimise(system)
        assert largest_force(system) < 1e-6
        with copy_of(system) as copy:
            model = job.model(copy)
            band = highest_frequency(model)
        with trial_run(system, 20, band, system.forces.choose_dynamics(system, 20)) as trial:
            assert np.isfinite(trial.band)

    Path("argon.lmp").write_text("\n".join(["units metal", *COMMANDS]))
    expected = lmpvisco.spectrum(atoms, force_field="argon.lmp")
    assert_allclose(model.affine * EV_PER_A3, expected.affine, atol=1e-4)


def test_a_new_kind_gets_swaps_as_its_monte_carlo_moves():
    atoms = ase.build.bulk("Ar", a=5.3, cubic=True).repeat(2)
    atoms.symbols[:12] = "Kr"
    with (
        start_job(None) as job,
        load_system(job.comm, atoms, Argon(), elements=["Ar", "Kr"]) as system,
    ):
        lmp = system.lmp

        def types():
            return own_atoms(lmp, "type")[np.argsort(own_atoms(lmp, "id"))]

        before, counts = types(), np.bincount(types())[1:]
        system.forces.start_dynamics(lmp, job.comm, None, 20)
        system.forces.moves(lmp, job.comm, counts, []).run(20, 20, 1, lambda n, _: f"run {n}")
        assert (types() != before).any()
        assert np.bincount(types())[1:].tolist() == counts.tolist()
