"""The benchmarks still start, and the manual names only parts that exist."""

import ast
import json
import re
from inspect import signature
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import CUZR, DATA, GLASS, ROOT, reference

import lmpvisco


@pytest.fixture(autouse=True)
def _with_the_benchmarks(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr("benchmarks.__main__.WORK", tmp_path)


def test_the_manual_names_every_part_and_no_other():
    from benchmarks.parts import all_parts, select

    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("*/**/README.md")]
    text = " ".join(
        page.read_text("utf-8") for page in pages if "/." not in str(page)[len(str(ROOT)) :]
    )
    lists = re.findall(r'PARTS=("[^"]+"|[\w.]+)', text)
    names = {word.split("=")[0] for found in lists for word in found.strip('"').split()}
    assert [name for name in names if not select(name)] == []
    assert set(all_parts()) <= names


def test_the_calls_of_lmpvisco_fit_its_signatures():
    for path in ROOT.glob("benchmarks/*/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and re.fullmatch(
                r"lmpvisco\.\w+", ast.unparse(node.func)
            ):
                keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
                signature(getattr(lmpvisco, node.func.attr)).bind_partial(**keywords)


def test_a_validation_part_gives_the_stored_reference_again(capsys):
    from benchmarks.__main__ import main

    main([f"cold_references={DATA / 'cu_fcc_4.json'}"])
    assert "| cu_fcc_4 | relaxed_GPa |" in capsys.readouterr().out
    again = json.loads(Path("validation.reference_values/cu_fcc_4.json").read_text())
    for key in ("affine_GPa", "relaxed_GPa", "omega_rad_ps"):
        assert_allclose(again[key], reference("cu_fcc_4")[key], atol=1e-3)


@pytest.mark.usefixtures("quick_potential")
def test_a_timed_function_runs_in_a_process_of_its_own():
    from benchmarks.speed.spectra import to_moduli
    from benchmarks.speed.timing import measure

    figures = measure(to_moduli, GLASS)
    assert min(figures["bytes"], figures["process_seconds"]) > 0
    assert lmpvisco.load("moduli.h5").provenance["inputs"]["potential"][0]["file"] == CUZR


@pytest.mark.parametrize(
    ("word", "phrase"),
    [("pipelin", "no part is named"), ("pyvisco", "needs a path"), ("full=.", "takes no path")],
)
def test_a_wrong_name_is_refused_before_anything_runs(word, phrase, capsys):
    from benchmarks.__main__ import main

    with pytest.raises(SystemExit, match=phrase):
        main(["pipeline", word])
    assert capsys.readouterr().out == ""
