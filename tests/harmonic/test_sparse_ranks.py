"""Test the sparse Hessian of a repeated cell under mpirun.

The reference is the stiffness of the single cell, from finite strains and minimisation in LAMMPS.
"""

import json

import numpy as np
import pytest
from materials import TO_MODULUS, prepare, repeated
from numpy.testing import assert_allclose
from support import WITH_ROUGH_VDOS, spawn, strained_stiffness

import lmpvisco
from lmpvisco.response.isotropic import prestress_term

pytestmark = pytest.mark.ranks


@pytest.mark.parametrize(
    ("name", "copies", "most_ranks"),
    [
        pytest.param("meam", (4, 1, 1), 2, marks=pytest.mark.needs("recent")),
        pytest.param("snap", (7, 1, 1), 2, marks=pytest.mark.needs("recent")),
        ("polymer", (4, 2, 1), 2),
        pytest.param("silicon", (3, 2, 1), 3, marks=pytest.mark.needs("petsc")),
    ],
)
@pytest.mark.usefixtures("rough_vdos")
def test_static_moduli_match_minimised_finite_strains(name, copies, most_ranks, cli):
    commands, units = prepare(name)
    theirs, structure = strained_stiffness(commands, TO_MODULUS[units]), repeated(commands, copies)
    job = ["spectrum", structure, "--force-field", "forces.lmp", "--method", "lanczos"]
    job += ["--friction", 5, "-o", "s.h5", "--json"]
    results = []
    for ranks in (1, most_ranks):
        printed = cli(*job)[1] if ranks == 1 else spawn(*WITH_ROUGH_VDOS, *job, ranks=ranks).stdout
        assert json.loads(printed)["hessian"] == "sparse"
        spectrum = lmpvisco.Spectrum.load("s.h5")
        results.append(spectrum.relaxed + prestress_term(spectrum.stress))
    smallest = abs(np.diag(theirs)).min()
    assert_allclose(results[0], theirs, rtol=0, atol=0.005 * smallest)
    assert_allclose(results[1], results[0], rtol=0, atol=1e-4 * smallest)
    assert abs(spectrum.affine - spectrum.relaxed).max() > 0.02 * smallest
