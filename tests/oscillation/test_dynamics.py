"""The harmonic theory, compared with molecular dynamics under an oscillating strain."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS

import lmpvisco

RECENT = pytest.mark.needs("recent")


@pytest.mark.parametrize(
    ("structure", "kernel", "component"),
    [
        pytest.param("cuzr_triclinic_128", "markov:nu=5", "yy", marks=pytest.mark.stack),
        ("cuzr_128", "markov:nu=5", "xy"),
        pytest.param("cuzr_128", "exponential:nu0=50,tau=1", "xx", marks=RECENT),
        pytest.param("cuzr_triclinic_128", "stretched:nu0=50,tau=1,b=0.58", "yz", marks=RECENT),
    ],
)
@pytest.mark.usefixtures("quick_potential")
def test_oscillatory_deformation_matches_the_mode_sum(structure, kernel, component, cli):
    words = (
        "--potential",
        CUZR,
        "--omega",
        5,
        "--kernel",
        kernel,
        "--component",
        component,
        "--json",
    )
    status, out, _ = cli("dma", DATA / f"{structure}.data", *words)
    result = json.loads(out)
    assert (status, result["warnings"]) == (0, [])
    for part in ("storage_GPa", "loss_GPa"):
        assert_allclose(result["md"][part], result["theory"][part], rtol=0.01)


# These frequencies lie above the vibrational band, where there is no loss.
@pytest.mark.filterwarnings("ignore:.*the loss is within the noise")
@pytest.mark.usefixtures("quick_potential")
def test_a_cold_run_gives_the_elastic_limit_in_a_table_that_fit_reads():
    omega = [70, 80, 90, 100, 120]
    result = lmpvisco.dma(
        GLASS, CUZR, omega=omega, temperature=1, amplitude=0.002, cycles=8, output="dma.csv"
    )
    harmonic = lmpvisco.moduli(lmpvisco.spectrum(GLASS, CUZR), "markov:nu=0", omega, prestress=True)
    undamped = harmonic.tensor[:, 0, 0]
    assert_allclose(result.md.real, undamped.real, rtol=0.01)
    assert (result.md_error.real > 0).all()
    table = lmpvisco.read_measurement("dma.csv")
    assert_allclose(table.storage + 1j * table.loss, result.md)
    assert_allclose(table.omega, np.array(omega) * 1e12)
    assert table.modulus == "longitudinal"


def test_a_kernel_that_lammps_cannot_impose_and_a_missing_kernel_are_refused():
    with pytest.raises(lmpvisco.InputError, match=r"positive Prony series|fix gld"):
        lmpvisco.dma(GLASS, CUZR, omega=[5], kernel="stretched:nu0=50,tau=1,b=2")
    with pytest.raises(lmpvisco.InputError, match="either"):
        lmpvisco.dma(GLASS, CUZR, omega=[5])
