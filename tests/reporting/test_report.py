"""The HTML report and its figures, and the escaping of the user's text in both."""

import csv
import json
import os
import re
import shutil
import subprocess
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

import lmpvisco
from lmpvisco.display.text import with_error

HOSTILE = "=1+1 <img src=x onerror=alert(1)> $\\frac{ _"


@pytest.fixture(scope="module")
def report_folder(full, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with chdir(folder):
        replace(full("cuzr_128"), warnings=("a <b>warning</b>",)).save(f"{HOSTILE}.h5")
        with pytest.warns(lmpvisco.AccuracyWarning, match="<b>warning"):
            lmpvisco.report(
                f"{HOSTILE}.h5",
                "page.html",
                title=HOSTILE,
                kernel="markov:nu=5",
                figures="figures",
                formats=["pdf"],
            )
    return folder


@pytest.fixture
def page(report_folder):
    shutil.copytree(report_folder, ".", dirs_exist_ok=True)
    return Path("page.html")


@pytest.mark.figures
def test_the_page_is_self_contained_and_escapes_the_users_text(page, full):
    html = page.read_text()
    assert "<img src=x" not in html
    assert "a &lt;b&gt;warning" in html
    assert full("cuzr_128").provenance["inputs"]["potential"][0]["sha256"] in html
    assert {address[:5] for address in re.findall(r'(?:src|href)="([^"]*)', html)} == {"data:"}
    assert Path("figures/gamma.pdf").read_bytes().startswith(b"%PDF")
    with open("figures/loss.csv") as stream:
        rows = list(csv.reader(stream))[1:]
    assert rows[0][0] == f"'{HOSTILE}, assumed kernel"
    omega, loss = np.array([row[1:3] for row in rows], float).T
    assert_allclose(loss, lmpvisco.moduli(full("cuzr_128"), "markov:nu=5", omega).young.imag)


needs_chromium = pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium"
)


def layout_in_chromium(width):
    """Load page.html in a frame of this width, open all its sections, and measure its layout."""
    Path("probe.html").write_text(f"""<iframe src="page.html" width="{width}" height="900" onload="
        const page = this.contentDocument, top = page.images[0].getBoundingClientRect().top;
        page.querySelectorAll('details').forEach(section => section.open = true);
        document.body.textContent = JSON.stringify({{
            top,
            widths: [...page.images].map(image => image.naturalWidth),
            title: page.querySelector('h1').textContent.length,
            overflow: [page.documentElement, ...page.querySelectorAll('.scroll')].some(
                box => box.scrollWidth > box.clientWidth)}})"></iframe>""")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-sync",
        "--disable-component-update",
        "--allow-file-access-from-files",
        "--user-data-dir=profile",
        "--dump-dom",
    ]
    command = [
        "chromium",
        *flags,
        *["--no-sandbox"] * (os.geteuid() == 0),
        Path("probe.html").resolve().as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(re.search(r"<body>(\{.*\})", dom)[1])


@needs_chromium
@pytest.mark.figures
def test_the_page_renders_in_chromium(page):
    layout = layout_in_chromium(1200)
    assert len(layout["widths"]) == 10
    assert min(layout["widths"]) > 200
    assert (layout["title"], layout["overflow"]) == (len(HOSTILE), False)


@needs_chromium
@pytest.mark.figures
def test_the_page_of_a_fit_begins_with_its_main_results(full):
    time, rng = np.arange(1, 30_001.0), np.random.default_rng(0)
    curves = [
        lmpvisco.Measurement(
            name=f"{HOSTILE} {kelvin}",
            time=time,
            relaxation=lmpvisco.Kohlrausch(tau, 0.55).relaxation(time)
            + rng.normal(0, 0.003, len(time)),
            temperature=kelvin,
        )
        for kelvin, tau in ((670, 52), (536, 892))
    ]
    with pytest.warns(lmpvisco.AccuracyWarning):
        lmpvisco.fit(curves, full("cuzr_128"), master=670, prony=True).save("fit.json")
    with pytest.warns(lmpvisco.AccuracyWarning):
        lmpvisco.report("fit.json", "page.html")
    html = Path("page.html").read_text("utf-8")
    answer = re.search('class="answer">(.*?)</p>', html)[1].replace("\u00a0", " ")
    assert re.search(
        r"β = 0.5[45]\d* ± 0.00.* at 536 K.*0.6[56]\d* ± .* eV.*The stretched kernel fits.*open ν₀",
        answer,
    )
    assert html.count("spectrum drops out") == 1
    assert "<img src=x" not in html
    assert len(html.encode()) < 5e6
    layout = layout_in_chromium(390)
    assert layout["top"] < 450
    assert not layout["overflow"]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.6, 0.0012, "0.6000 ± 0.0012"),
        (892.37, 41, "890 ± 40"),
        (-0.004, 0.3, "0.0 ± 0.3"),
        (2.3991e14, 6.8e11, "(2.399 ± 0.007)e14"),
        (0.55, 1e-14, "0.550000 ± 0.000001"),
    ],
)
def test_numbers_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_tan_delta_is_drawn_where_the_storage_is_decades_below_its_largest():
    omega = np.geomspace(1e-4, 1e3, 30)
    modulus = lmpvisco.Kohlrausch(1, 0.6, 3, 1e-4).modulus(omega)
    fit = lmpvisco.fit(lmpvisco.Measurement(omega=omega, storage=modulus.real, loss=modulus.imag))
    drawn = lmpvisco.plot(fit, "fit_all_tan_delta", Figure().subplots()).lines[0].get_ydata()
    assert_allclose(drawn, modulus.imag / modulus.real)


@pytest.mark.figures
def test_a_png_is_one_column_at_600_dpi(monkeypatch):
    monkeypatch.setattr("lmpvisco.reporting.report.html_page", lambda *_, **__: "")  # it is slow
    time = np.geomspace(1, 1e3, 20)
    curve = lmpvisco.Measurement(time=time, relaxation=np.exp(-np.sqrt(time / 30)))
    lmpvisco.report(curve, "curve.html", figures=".", formats=["png"])
    assert imread("measurement.png").shape[1] == 2040


def test_plot_draws_on_the_users_axes(full):
    axes = Figure().subplots()
    assert lmpvisco.plot(full("cuzr_128"), "density", axes) is axes
    assert_allclose(axes.lines[0].get_ydata(), lmpvisco.density_of_states(full("cuzr_128")).density)
    with pytest.raises(lmpvisco.InputError, match="gamma"):
        lmpvisco.plot(full("cuzr_128"), "nonsense", axes)
