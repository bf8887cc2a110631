"""The package as it ships: its layers, its public names, its wheel and its examples."""

import inspect
import json
import runpy
import sys
import zipfile
from pathlib import Path

import pytest
from support import CUZR, GLASS, ROOT, reference, spawn

import lmpvisco
from lmpvisco.potentials.potential import find_potential

PUBLIC = sorted([*lmpvisco.__all__, "map"])


def test_nothing_released_is_taken_away():
    """`released.json` lists the public names with their members and defaults, and the flags."""
    released = json.loads((ROOT / "tests/data/released.json").read_text())
    released = {name: own for name, own in released.items() if not name.startswith("keys of")}
    for name, members in released.items():
        assert set(members) <= set(surface()[name]), name
    assert surface() == released, "new public names are promises: add them to released.json"


def test_a_star_import_leaves_pythons_map_alone():
    assert "map" in set(dir(lmpvisco)) - set(lmpvisco.__all__)


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return [f"{own.name}={own.default!r}" for own in parameters if own.default is not own.empty]


def surface():
    from lmpvisco.cli.main import build_parser
    from lmpvisco.jobs.setup import Options
    from lmpvisco.studies.settings import Settings

    found = {"options": list(Options.__annotations__)}
    for name in PUBLIC:
        item = getattr(lmpvisco, name)
        ours = [c for c in getattr(item, "__mro__", ()) if c.__module__.startswith("lmpvisco")]
        members = [name for c in ours for name in (*vars(c), *vars(c).get("__annotations__", ()))]
        found[name] = (
            list(inspect.signature(item).parameters)
            if inspect.isfunction(item)
            else sorted({m for m in members if m[0] != "_"})
        )
        if inspect.isfunction(item):
            found[f"defaults of {name}"] = defaults_of(item)
    found["defaults of the settings"] = defaults_of(Settings)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        found[f"lmpvisco {command}"] = sorted(parser._option_string_actions)
    return found


@pytest.mark.usefixtures("quick_potential")
def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    spawn(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    zipfile.ZipFile(next(Path("dist").glob("*.whl"))).extractall("site")
    assert Path("site/lmpvisco/py.typed").exists()
    code = """
import lmpvisco.runtime.stack
from lmpvisco.cli.main import main
short = {"rate": 4e15, "melt_time": 0.2, "hold_time": 0.1, "timestep": 0.005}
lmpvisco.quench("glass", atoms=54, md_forces="lammps", **short)  # fewer kernels to compile
main(["examples"])
print(lmpvisco.runtime.stack.shipped_script("cool.lmp"))
"""
    assert (
        spawn(sys.executable, "-c", code, PYTHONPATH="site")
        .stdout.strip()
        .endswith("site/lmpvisco/lammps_inputs/cool.lmp")
    )
    assert Path("glass/sample1/glass_300K.data").exists()
    assert Path("examples/glass.data").read_text() == GLASS.read_text()


def test_copying_the_examples_keeps_the_files_of_the_user(cli):
    Path("mine").mkdir()
    Path("mine/in.hook").write_text("edited")
    record = json.loads(cli("examples", "-o", "mine", "--json")[1])
    assert (record["kept"], Path("mine/in.hook").read_text()) == (["in.hook"], "edited")
    assert Path("mine/glass.data").read_text() == GLASS.read_text()


def test_the_citation_has_the_version_of_the_package():
    assert f"\nversion: {lmpvisco.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def run_example(name, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_quickstart(capsys):
    assert (ROOT / "examples/glass.data").read_text() == GLASS.read_text()
    run_example("quickstart.py")
    expected = reference("cuzr_128")["dynamic"]["stretched:nu0=50,tau=1,b=0.58"]
    assert (
        f"C11 = {expected['C11_storage_GPa'][2]:.2f}+{expected['C11_loss_GPa'][2]:.2f}"[:-1]
        in capsys.readouterr().out
    )


@pytest.mark.stack
def test_attach(capsys):
    run_example("attach.py", find_potential(CUZR))
    assert f"{reference('cuzr_128')['relaxed_GPa'][5][5]:.2f} GPa" in capsys.readouterr().out


@pytest.mark.figures
def test_paper_figures():
    run_example("paper_figures.py", "paper")
    claims = json.loads(Path("paper/claims.json").read_text())["603"]
    assert claims["b"] == pytest.approx(0.55, abs=0.005)
    assert claims["rms, stretched"] < 1e-3 < 0.02 < claims["rms, exponential"]
    assert Path("paper/paper_figures.png").stat().st_size > 1e4
