"""The report as one HTML file, which needs no other and may fetch none."""

import hashlib
import json
from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from isotrace.report import style
from isotrace.report.contents import Contents

_ASSETS = Path(__file__).parent / "assets"
_TITLES = {"qc": "Feature quality", "compare": "Comparison", "transfer": "Transfer"}


def render_page(contents: Contents) -> bytes:
    """The same contents give the same bytes: the page holds no date."""
    material = contents.material
    figures = {name: one for own in contents.sections.values() for name, one in own.items()}
    data = {
        "template": style.TEMPLATE,
        "config": style.CONFIG,
        "figures": {name: list(figure.views.values()) for name, figure in figures.items()},
        "listings": [{"columns": one.columns, "rows": one.rows} for one in contents.listings],
    }
    text = json.dumps(data, default=_packed, allow_nan=False, separators=(",", ":"))
    scripts = [path.read_text("utf-8") for path in (style.plotly_script(), _ASSETS / "page.js")]
    hashes = [b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts]
    jinja = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = jinja.from_string((_ASSETS / "page.html").read_text("utf-8")).render(
        contents=contents,
        title=_TITLES.get(material.command, "Analysis"),
        version=material.manifest["isotrace_version"],
        warnings=material.manifest["warnings"],
        style=(_ASSETS / "page.css").read_text("utf-8"),
        # Within a script element, only `<` can end the data early.
        data=text.replace("<", "\\u003c"),
        scripts=scripts,
        hashes=hashes,
    )
    return page.encode(errors="replace")


def _packed(values: Any) -> Any:
    """Arrays go as Plotly's typed arrays, in half the space of their digits."""
    if isinstance(values, np.generic):
        return values.item()
    kind = "u1" if values.dtype == np.uint8 else "f4"
    cells = np.ascontiguousarray(values, f"<{kind}")
    if kind == "f4":
        cells = np.where(np.isnan(cells), np.float32("nan"), cells)  # NaN has many bit patterns
    shape = {"shape": ",".join(map(str, cells.shape))} if cells.ndim > 1 else {}
    return {"dtype": kind, "bdata": b64encode(cells.tobytes()).decode(), **shape}
