"""Annealing: its moves against `fix atom/swap`, its energy gain, composition and resuming."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import DATA, LMPVISCO, one_message, reference, spawn

import lmpvisco
from lmpvisco.studies.sample import _Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::lmpvisco.AccuracyWarning")
SMALL = {
    "atoms": 54,
    "melt_temperature": 1500,
    "melt_time": 1,
    "rate": 2e14,
    "hold_time": 1,
    "timestep": 0.005,
    "anneal": True,
}
TERNARY = {"composition": "Ni45Al40H15", "potential": "NiAlH_jea.eam.fs", "timestep": 0.001}


def command_line(settings):
    flags = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    return [
        str(w) for flag, v in flags.items() for w in ([flag] if v is True else [flag, *np.ravel(v)])
    ]


def counts(glass):
    rows = Path(glass).read_text().partition("Atoms # atomic")[2].split("\n")
    return np.bincount(np.loadtxt(rows, usecols=1, dtype=int))[1:].tolist()


@pytest.mark.needs("recent")
@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.ranks)])
def test_the_mean_energy_of_a_hot_liquid_is_that_under_atom_swap(ranks):
    script = Path(__file__).with_name("hot_liquid.py")
    expected = reference("cuzr_liquid_256")
    mean, error = json.loads(spawn(sys.executable, script, 320, ranks=ranks).stdout)
    allowed = 3 * np.hypot(error, expected["standard_error_eV"])
    assert allowed < 0.005
    assert mean == pytest.approx(expected["energy_eV"], abs=allowed)


@pytest.mark.needs("recent")
@pytest.mark.usefixtures("quick_potential")
def test_annealing_lowers_the_energy_and_finds_its_own_parameters():
    settings = SMALL | {"atoms": 128, "rate": 4e13, "samples": 2}
    annealed = lmpvisco.quench("annealed", **settings).summary
    plain = lmpvisco.quench("plain", **settings | {"anneal": False}).summary
    after, before = (s["states"][0]["inherent_energy_eV"]["mean"] for s in (annealed, plain))
    assert after < before - 0.008
    assert plain["annealing"] == []
    for sample in annealed["annealing"]:
        assert sample["fix"] == "sgcmc"
        assert sample["to_K"] < 700 < 1000 < sample["from_K"] < 1500
        assert sample["chemical_potentials_eV"] == pytest.approx([0, 3.1], abs=0.3)
    assert annealed["thinned_tables"][0]["points"] == 500


@pytest.mark.stack
def test_three_elements_have_their_exact_composition_at_every_temperature():
    settings = SMALL | TERNARY | {"rate": 1e15, "melt_time": 0.2, "hold_time": 0.2}
    study = lmpvisco.quench("s", **settings, temperatures=[900, 300])
    assert study.plan["counts"] == {"Ni": 24, "Al": 22, "H": 8}
    assert [counts(glass) for (glass,) in study.glasses.values()] == [[24, 22, 8]] * 2
    assert study.summary["annealing"][0]["from_K"] > 900
    assert study.summary["annealing"][0]["changes_per_atom"] > 0


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.needs("petsc"))])
@pytest.mark.usefixtures("quick_potential")
def test_one_sample_anneals_on_several_ranks(ranks):
    settings = SMALL | {"composition": "Cu64Zr36", "rate": 1e15, "hold_time": 0.2}
    child = spawn(*LMPVISCO, "quench", *command_line(settings), "-o", "s", "--json", ranks=ranks)
    summary = json.loads(child.stdout)
    assert counts(summary["glasses"]["300"][0]) == [35, 19]
    assert summary["annealing"][0]["from_K"] > 300


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_a_quench_that_is_stopped_at_every_checkpoint_gives_the_same_glass(monkeypatch):
    settings = SMALL | {"checkpoint_steps": 110, "rate": 5e14}
    whole = lmpvisco.quench("whole", **settings)
    save = _Checkpoint.save
    stops = 0

    def save_and_stop(*arguments):
        save(*arguments)
        raise InterruptedError

    monkeypatch.setattr(_Checkpoint, "save", save_and_stop)
    while not Path("stopped/summary.json").exists():
        try:
            lmpvisco.quench("stopped", **settings)
        except InterruptedError:
            stops += 1
    assert stops > 6
    assert whole.summary["annealing"][0]["from_K"] > 600
    for name in ("sample1/glass_300K.data", "sample1/checkpoint.json"):
        assert Path("stopped", name).read_text() == Path("whole", name).read_text()


@pytest.mark.needs("recent")
def test_a_stored_quench_resumes_in_the_middle_of_annealing():
    shutil.copytree(DATA / "stored/v2/annealing", "s")
    settings = json.loads(Path("s/study.json").read_text())["settings"]
    before = json.loads(Path("s/sample1/checkpoint.json").read_text())["annealing"]
    study = lmpvisco.quench("s", **settings)
    (after,) = study.summary["annealing"]
    assert after["from_K"] == before["from_K"]
    assert after["to_K"] < before["to_K"]
    assert counts(study.glasses[300][0]) == [27, 27]


@pytest.mark.usefixtures("quick_potential")
def test_without_fix_sgcmc_annealing_swaps_atoms_and_warns_of_the_cost(cli, monkeypatch):
    from lammps import lammps

    has_style = lammps.has_style
    monkeypatch.setattr(lammps, "has_style", lambda *a: a[2] != "sgcmc" and has_style(*a))
    status, out, err = cli("quench", *command_line(SMALL | {"rate": 5e14}), "-o", "s")
    assert status == 0
    assert "makes 10 trials every 5 steps, where fix sgcmc makes 54" in err
    assert "annealed by fix atom/swap" in out
    assert counts("s/sample1/glass_300K.data") == [27, 27]


def test_the_anneal_setting_is_read_and_checked(cli):
    status, _, err = cli("quench", "--anneal", "--composition", "Zr", "-o", "s")
    assert status == 2
    one_message(err, "at least two", "only Zr")
    Path("s.toml").write_text("anneal = true")
    assert lmpvisco.study("s", config="s.toml", dry_run=True).plan["settings"]["anneal"] is True
    assert not lmpvisco.study("s", preset="cui2017", dry_run=True).plan["settings"]["anneal"]
    with pytest.raises(lmpvisco.InputError, match="true or false"):
        lmpvisco.study("s", anneal="yes")


@pytest.mark.stack
@pytest.mark.usefixtures("quick_potential")
def test_a_mobile_liquid_is_not_annealed_however_short_the_checkpoints_are(cli):
    settings = SMALL | {"melt_temperature": 2400, "temperatures": 2100, "rate": 6e13}
    status, out, _ = cli("quench", *command_line(settings | {"checkpoint_steps": 25}), "-o", "s")
    assert status == 0
    assert json.loads(Path("s/summary.json").read_text())["annealing"][0]["from_K"] is None
    assert "Annealing changed no atom" in out
