"""One HTML page that needs nothing but itself: no script, no font, no network."""

import base64
from html import escape

import numpy as np

from lmpvisco.disk.files import to_json
from lmpvisco.disk.tables import table_text
from lmpvisco.reporting.charts import Chart, as_columns, render
from lmpvisco.reporting.content import Content
from lmpvisco.reporting.text import Rows
from lmpvisco.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 76rem; margin: 0 auto; padding: 1.5rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2rem; overflow-wrap: anywhere }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #d5d9de; white-space: nowrap }
th:first-child { text-align: left } thead th { border-bottom: 2px solid #1b1f24 }
.warnings { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem .8rem .6rem 2rem;
            overflow-wrap: anywhere }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 1.2rem }
figure { margin: 0; break-inside: avoid } img { width: 100% } figcaption { font-size: .9rem; overflow-wrap: anywhere }
a { color: #0072b2 } pre { background: #f4f6f8; padding: .8rem; overflow-x: auto; font-size: .8rem }
footer { color: #59636e }
"""


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _table(title: str, rows: Rows) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(
        f"<tr><th>{escape(row[0])}</th>{''.join(f'<td>{escape(c)}</td>' for c in row[1:])}</tr>" for row in rows[1:]
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<h2>{escape(title)}</h2><div class="scroll">{table}</div>'


def _figure(name: str, chart: Chart) -> str:
    image = _data_url("image/svg+xml", render([chart], "svg"))
    numbers = _data_url("text/csv", table_text(as_columns(chart)).encode())
    return (
        f'<figure><img alt="{escape(chart.title)}" src="{image}">'
        f'<figcaption>{escape(chart.title)} · <a download="{name}.csv" href="{numbers}">CSV</a></figcaption></figure>'
    )


def html_page(title: str, content: Content) -> str:
    """The page. Every text that a user may have written is escaped."""
    warnings = "".join(f"<li>{escape(message)}</li>" for message in dict.fromkeys(content.warnings))
    kernel = content.inputs.get("assumed kernel")
    errors = [series.error for chart in content.charts.values() for series in chart.series if series.error is not None]
    banded = any(np.isfinite(np.asarray(error, dtype=float)).any() for error in errors)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
            "<h2>Warnings</h2>" + (f'<ul class="warnings">{warnings}</ul>' if warnings else "<p>None.</p>"),
            *(_table(name, rows) for name, rows in content.tables.items()),
            "<h2>Figures</h2>",
            f"<p>The kernel <code>{escape(kernel)}</code> is <strong>assumed</strong>, and not measured: the curves "
            "under it are an illustration.</p>"
            if kernel
            else "",
            "<p>Bands are one standard error.</p>" if banded else "",
            '<div class="figures">',
            *(_figure(name, chart) for name, chart in content.charts.items()),
            "</div><h2>Inputs and versions</h2><details><summary>Everything that went into these results</summary>",
            f"<pre>{escape(to_json(content.inputs, 1))}</pre></details>",
            f"<footer><p>Written by lmpvisco {__version__}.</p></footer></body></html>\n",
        ]
    )
