"""The page, its figures, and users' text in both."""

import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from numpy.testing import assert_allclose

import lmpvisco

HOSTILE = "=1+1 <img src=x onerror=alert(1)> $\\frac{ _"


@pytest.fixture
def page(full):
    replace(full("cuzr_128"), warnings=("a <b>warning</b>",)).save(f"{HOSTILE}.h5")
    with pytest.warns(lmpvisco.AccuracyWarning, match="<b>warning"):
        lmpvisco.report(
            f"{HOSTILE}.h5", "page.html", title=HOSTILE, kernel="markov:nu=5", figures="figures", formats=["pdf"]
        )
    return Path("page.html")


def test_the_page_is_whole_and_text_stays_text(page, full):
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


@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium on PATH")
def test_the_page_renders_in_chromium(page):
    """A second page frames the report and says what the browser made of it."""
    Path("probe.html").write_text("""<iframe src="page.html" width="1200" height="900" onload="
        const page = this.contentDocument;
        document.body.textContent = JSON.stringify({
            widths: [...page.images].map(image => image.naturalWidth),
            title: page.querySelector('h1').textContent.length,
            overflow: page.documentElement.scrollWidth > 1200})"></iframe>""")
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
    command = ["chromium", *flags, *["--no-sandbox"] * (os.geteuid() == 0), Path("probe.html").resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search(r"<body>(\{.*\})", dom)[1])
    assert len(seen["widths"]) == 6
    assert min(seen["widths"]) > 200
    assert (seen["title"], seen["overflow"]) == (len(HOSTILE), False)


def test_a_png_is_one_column_at_600_dpi():
    time = np.geomspace(1, 1e3, 20)
    fit = lmpvisco.fit(lmpvisco.Measurement(time=time, relaxation=np.exp(-np.sqrt(time / 30))))
    lmpvisco.report(fit, "fit.html", figures=".", formats=["png"])
    assert imread("fit_relaxation_residuals.png").shape[1] == 2040


def test_plot_draws_on_the_users_axes(full):
    axes = Figure().subplots()
    assert lmpvisco.plot(full("cuzr_128"), "density", axes) is axes
    assert_allclose(axes.lines[0].get_ydata(), lmpvisco.density_of_states(full("cuzr_128")).density)
    with pytest.raises(lmpvisco.InputError, match="gamma"):
        lmpvisco.plot(full("cuzr_128"), "nonsense", axes)
