"""Check that the built manual has every public name and flag, and needs no network."""

import html
import json
import re
import sys
from pathlib import Path

site = Path(sys.argv[1])
released = json.loads((Path(__file__).parents[1] / "tests/data/released.json").read_text())
python, commands = (
    html.unescape((site / "reference" / name).read_text("utf-8"))
    for name in ("python.html", "commands.html")
)
problems = []
for name, members in released.items():
    if name in ("options", "__version__") or name.startswith(("defaults of ", "keys of ")):
        continue
    if name.startswith("lmpvisco "):
        section = commands.partition(f'<section id="{name.split()[1]}">')[2].split("</section>")[0]
        flags = set(members) - {"-h", "--help"}
        problems += [f"{name} lacks {flag}" for flag in flags if f">{flag}" not in section]
    elif f'id="lmpvisco.{name}"' not in python:
        problems.append(f"the Python reference lacks {name}")
for page in site.rglob("*.html"):
    remote = re.findall(r'<(?:script|link|img)\b[^>]*"(https?://[^"]*)', page.read_text("utf-8"))
    problems += [f"{page.name} loads {address}" for address in remote]
sys.exit("\n".join(problems) or None)
