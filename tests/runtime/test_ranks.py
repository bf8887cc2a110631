"""Tests under mpirun.

Results must agree with those on one rank, output and errors must appear once, and nothing may hang.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quick_potential import write_quick_potential
from support import (
    CUZR,
    DATA,
    GLASS,
    LMPVISCO,
    ROOT,
    STACK_FEATURES,
    WITHOUT_FIGURES,
    case_commands,
    installed_features,
    one_message,
    reference,
    spawn,
)

import lmpvisco

pytestmark = pytest.mark.ranks
# The stacks with PETSc test both engines, so the stack of wheels need not repeat these tests.
PETSC = pytest.mark.needs("petsc")


def results_on_ranks(ranks):
    write_quick_potential()
    return json.loads(
        spawn(sys.executable, Path(__file__).with_name("on_ranks.py"), ranks=ranks).stdout
    )


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("one"))
        return results_on_ranks(1)


def test_all_libraries_of_the_stack_are_installed():
    assert installed_features() >= STACK_FEATURES.get(os.environ.get("LMPVISCO_STACK"), set())
    findings = lmpvisco.doctor()
    assert findings["problems"] == []
    assert (findings["petsc"]["engine"] == "petsc") == ("petsc" in installed_features())


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=PETSC)])
def test_results_agree_with_one_rank(ranks, on_one_rank):
    results = results_on_ranks(ranks)
    assert results.keys() == on_one_rank.keys()
    assert results["asleep"] == [True]
    for name, values in results.items():
        assert_allclose(values, on_one_rank[name], rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.needs("scalapack")
def test_lapack_and_scalapack_agree(on_one_rank):
    for name in ("cu_fcc_4", "nialh_172", "cuzr_triclinic_128"):
        assert_allclose(on_one_rank[f"scalapack {name}"], on_one_rank[f"lapack {name}"], atol=1e-8)


def test_the_commands_print_once():
    child = spawn(
        *LMPVISCO, "spectrum", GLASS, "--potential", CUZR, "-o", "g.h5", "--json", ranks=2
    )
    result = json.loads(child.stdout)
    assert_allclose(result["relaxed_GPa"], reference("cuzr_128")["relaxed_GPa"], atol=0.02)
    assert result["ranks"] == 2
    assert "warning" not in child.stderr
    moduli = json.loads(
        spawn(
            *LMPVISCO, "moduli", "g.h5", "--kernel", "markov:nu=1", "--omega", 0, "--json", ranks=2
        ).stdout
    )
    assert_allclose(moduli["storage_GPa"][0], result["relaxed_GPa"], atol=1e-9)


@PETSC
@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["spectrum", "none.data", "--potential", CUZR], "none.data"),
        (["spectrum", GLASS, "--potential", CUZR, "--elements", "Cu", "Xx"], "Xx"),
        (["spectrum", GLASS, "--potential", CUZR, "--pair-style", "sw"], "sw"),
        (["spectrum", "real.data", "--potential", CUZR], "units real"),
        (["modes", GLASS, "--potential", CUZR, "--count", "1", "-o", "/dev/full"], "No space"),
        (["moduli", "none.h5", "--kernel", "markov:nu=1"], "none.h5"),
        (["spectrum", "--nonsense"], "--help"),
    ],
)
def test_invalid_input_prints_one_error(words, phrase):
    Path("real.data").write_text(GLASS.read_text().replace("units metal", "units = real"))
    one_message(spawn(*LMPVISCO, *words, ranks=2, status=2).stderr, phrase)


@PETSC
@pytest.mark.usefixtures("quick_potential")
def test_an_error_on_one_rank_ends_all_ranks():
    Path("faulty.py").write_text("""
import sys
from mpi4py import MPI
import lmpvisco.harmonic.eam as eam
from lmpvisco.cli.main import main

def exhausted(*_):
    raise MemoryError("on the last rank")

if MPI.COMM_WORLD.rank == 1:
    eam.neighbour_grid = exhausted
sys.exit(main())
""")
    Path("in.test").write_text(case_commands("cuzr_128") + "fix v all visco 1 file s.h5\nrun 5\n")
    child = spawn(sys.executable, "faulty.py", "run", "-in", "in.test", ranks=2, status=2)
    one_message(child.stderr, "on the last rank")


def test_the_example_script_under_lmpvisco_run(full):
    from lmpvisco.potentials.potential import find_potential

    variables = "-var", "data", GLASS, "-var", "potential", find_potential(CUZR)
    screen = spawn(*LMPVISCO, "run", "-in", ROOT / "examples/in.hook", *variables, ranks=2).stdout
    assert sorted(path.name for path in Path().glob("*.h5")) == [
        f"spectrum.{step}.h5" for step in (0, 200, 400)
    ]
    assert_allclose(
        lmpvisco.Spectrum.load("spectrum.0.h5").relaxed, full("cuzr_128").relaxed, atol=1e-6
    )
    assert "24.51" in screen


@pytest.mark.needs("python")
@pytest.mark.parametrize(
    "include", [ROOT / "lammps_inputs/visco.lmp", DATA / "stored/v1/visco.lmp"], ids=["now", "v1"]
)
def test_the_include_under_a_stock_lmp(include, full):
    dynamics = "velocity all create 30 1 loop geom\nfix nve all nve\n"
    ending = "run 40\nwrite_dump all custom $o id x vx modify sort id format float %.17g\n"
    hook = f'include "{include}"\nthermo_style custom step v_visco_shear\n'
    setup = case_commands("cuzr_128").replace("Cu Zr", "$e Zr")
    for name, script in (
        ("plain", setup + dynamics + ending),
        ("hooked", setup + dynamics + hook + ending),
    ):
        Path("in.test").write_text(script)
        screen = spawn(
            "lmp",
            "-in",
            "in.test",
            "-var",
            "o",
            name,
            "-var",
            "e",
            "Cu",
            "-var",
            "visco_every",
            20,
            ranks=2,
        ).stdout
    assert Path("plain").read_text() == Path("hooked").read_text()
    assert sorted(path.name for path in Path().glob("*.h5")) == [
        f"spectrum.{step}.h5" for step in (0, 20, 40)
    ]
    assert_allclose(
        lmpvisco.Spectrum.load("spectrum.40.h5").relaxed, full("cuzr_128").relaxed, atol=1e-3
    )
    assert "24.51" in screen
    words = "-var", "o", "x", "-var", "e", "Cu", "-var", "visco_file", "no/s.h5"
    one_message(spawn("lmp", "-in", "in.test", *words, ranks=2, status=2).stderr, "no/s.h5")


@pytest.mark.needs("python")
def test_a_stock_lmp_records_a_thermal_run():
    hook = (
        'variable visco_keywords index "measure thermal"\n'
        f'include "{ROOT / "lammps_inputs/visco.lmp"}"\n'
    )
    dynamics = "timestep 0.005\nfix nve all nve\nfix bath all langevin 20 20 0.1 1\nrun 800\n"
    Path("in.test").write_text(case_commands("cuzr_128") + hook + dynamics)
    child = spawn(
        "lmp", "-in", "in.test", "-var", "visco_every", 5, "-var", "visco_file", "warm.h5", ranks=2
    )
    assert child.stderr.count("fix bath (langevin)") == 1
    run = lmpvisco.Thermal.load("warm.h5")
    assert run.duration == pytest.approx(4)
    assert_allclose(run.affine, reference("cuzr_128")["affine_GPa"], atol=3)


@pytest.mark.usefixtures("quick_potential")
def test_spare_ranks_run_replicas_and_another_number_of_ranks_can_resume(cli):
    words = (
        "thermal",
        GLASS,
        "--force-field",
        ROOT / "examples/force_field.lmp",
        "--temperature",
        5,
        "--settle",
        0.5,
    )
    words += "-o", "t.h5", "--json"
    assert json.loads(spawn(*LMPVISCO, *words, "--duration", 2, ranks=2).stdout)["replicas"] == 2
    result = json.loads(cli(*words, "--duration", 3)[1])
    assert (result["replicas"], result["observation_time_ps"]) == (2, pytest.approx(3))
    first, second = lmpvisco.Thermal.load("t.h5")._records
    assert abs(first.tails - second.tails).max() > 1e-3


@pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
@PETSC
@pytest.mark.usefixtures("quick_potential")
def test_samples_spread_over_sub_communicators():
    """Run two samples on three ranks.

    The second sample runs on a single rank, so it must be the same glass as one process makes.
    """
    settings = {
        "atoms": 54,
        "rate": 4e15,
        "melt_time": 0.2,
        "hold_time": 0.1,
        "samples": 2,
        "duration": 2,
    }
    words = [
        word for key, value in settings.items() for word in (f"--{key.replace('_', '-')}", value)
    ]
    summary = json.loads(
        spawn(*WITHOUT_FIGURES, "study", *words, "-o", "spread", "--json", ranks=3).stdout
    )
    spectra = [lmpvisco.Spectrum.load(f"spread/sample{n}/spectrum_300K.h5") for n in (1, 2)]
    assert [spectrum.provenance["ranks"] for spectrum in spectra] == [2, 1]
    assert (
        lmpvisco.quench("alone", **settings).glasses[300][1].read_text()
        == Path(summary["glasses"]["300"][1]).read_text()
    )
    assert np.isfinite(summary["states"][0]["bulk_GPa"]["sem"])


@PETSC
@pytest.mark.usefixtures("quick_potential")
def test_a_kernel_is_measured_on_two_ranks():
    words = (
        "--temperature",
        2,
        "--impose",
        "markov:nu=20",
        "--memory",
        0.1,
        "--duration",
        5,
        "--json",
    )
    result = json.loads(
        spawn(*LMPVISCO, "kernel", GLASS, "--potential", CUZR, *words, ranks=2).stdout
    )
    assert result["friction"] == pytest.approx(20, rel=0.1)


@pytest.mark.needs("recent", "petsc")
def test_several_ranks_can_fill_an_empty_numba_cache_at_once(tmp_path):
    code = """
import numpy as np
from lmpvisco.compiled.blocks import overlap
assert overlap(0, 3, np.ones((3, 8)), np.ones((3, 8)))[0, 0] == 3
print(sum(overlap.stats.cache_hits.values()), end="")
"""
    spawn(sys.executable, "-c", code, ranks=3, NUMBA_CACHE_DIR=str(tmp_path))
    assert spawn(sys.executable, "-c", code, ranks=3, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "111"


@pytest.mark.needs("python")
@pytest.mark.usefixtures("quick_potential")
def test_a_stock_lmp_ends_with_the_file_or_with_the_reason():
    setup = (
        f"{case_commands('cuzr_128')}velocity all create 20 1\nfix nve all nve\ntimestep 0.005\n"
        'variable visco_keywords index "measure thermal"\n'
        f'include "{ROOT / "lammps_inputs/visco.lmp"}"\n'
    )
    words = "lmp", "-in", "in.test", "-var", "visco_every", 5, "-var", "visco_file", "warm.h5"
    Path("in.test").write_text(setup + "run 100\n")
    assert spawn(*words, ranks=2).stderr.count("has not written warm.h5") == 1
    Path("in.test").write_text(setup + "run 400 start 0 stop 100000\n")
    assert "has not written" not in spawn(*words, ranks=2).stderr
    assert lmpvisco.Thermal.load("warm.h5").duration == pytest.approx(2)
