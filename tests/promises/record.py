"""Record what a release promises, from whichever isotrace is installed.

    PYTHONPATH=RELEASE/src:tests:. python -m promises.record

It rewrites `interface.json` and the archives in `format_1`. These are the promises, so run it only
with the release that they stand for, and never to make a test pass. When the format of results
changes, keep these archives and add a folder for the new one.

Each archive is as the release wrote it, with three changes. The working folder is replaced by
/data/study in the JSON files, which alone name it. The reports and the cache are left out for their
size. So are the spectra: the viewer is asked as by a user who has only the results.
"""

import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import polars as pl

import isotrace
from benchmarks.same_results import table_addresses
from promises import interface, stored
from promises.studies import COMMANDS, FOLDERS, run_in, write_inputs

NEUTRAL = "/data/study"
LARGEST_BYTES = 400_000


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        study, results = Path(scratch, "study").resolve(), {}
        write_inputs(study / "inputs")
        for kind, line in COMMANDS.items():
            run_in(study, line)
            results[kind] = interface.files(study / "results")
            if kind == "label-free-bare":
                shutil.copy(study / "results" / "features.tsv", study / "inputs")
            if kind == "label-free":
                shutil.copy(study / "results" / "matrix.tsv", study / "inputs")
            if kind == "maldi":
                routes = interface.routes(study / "results")
            _archive(kind, study, Path(scratch, kind))
            shutil.rmtree(study / "results")
        _write_settings(study)
        (calls := Path(scratch, "calls")).mkdir()
        promises = {
            "names": interface.names(),
            "signatures": interface.signatures(),
            "settings": interface.settings(),
            "commands": interface.commands(),
            "routes": routes,
            "objects": interface.objects(study / "inputs", calls),
            "results": results,
        }
    interface.PROMISED.write_text(_laid_out(promises, 2) + "\n", "utf-8", newline="\n")


def _archive(kind: str, study: Path, copy: Path) -> None:
    shutil.copytree(
        study / "results", copy / "results", ignore=shutil.ignore_patterns(".*", "*.html")
    )
    for word in COMMANDS[kind].split():
        if word.startswith("inputs/") and word.endswith(".tsv"):
            (copy / word).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(study / word, copy / word)
    for path in copy.rglob("*.json"):
        path.write_bytes(path.read_bytes().replace(os.fsencode(study), NEUTRAL.encode()))
    if kind in FOLDERS:
        made = _made_of(copy / "results", study.with_name(f"{kind}-exports"))
        (copy / "expected.json").write_text(json.dumps(made, separators=(",", ":")), "utf-8")
    stored.ARCHIVES.mkdir(exist_ok=True)
    target = stored.ARCHIVES / f"{kind}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for path in sorted(path for path in copy.rglob("*") if path.is_file()):
            content = path.read_bytes()
            plain = pl.read_parquet(path).write_json() if path.suffix == ".parquet" else ""
            assert os.fsencode(study.parent) not in content + plain.encode(), path
            # A bare ZipInfo has no date or owner of this computer.
            member = zipfile.ZipInfo(path.relative_to(copy).as_posix())
            archive.writestr(member, content, zipfile.ZIP_LZMA)
    assert target.stat().st_size < LARGEST_BYTES, (kind, target.stat().st_size)


def _made_of(results: Path, exports: Path) -> dict[str, Any]:
    written = isotrace.export_results(results, "all", exports)
    return {
        "tables": list(isotrace.open(results).tables),
        "figures": list(isotrace.figures(results)),
        "exports": {path.name: stored.content_of_export(path) for path in written},
        "viewer": _answers(results),
    }


def _answers(results: Path) -> dict[str, Any]:
    with stored.viewing(results) as get:
        outline = get("outline")
        addresses = [own.replace("rows=500", "rows=20") for own in table_addresses(outline)]
        for sheet in range(len(outline["tables"])):
            pages = (f"tables/{sheet}?show={show}&rows=1" for show in ("all", "transferred"))
            for row in [own["row"] for page in pages for own in get(page)["rows"]]:
                start = f"tables/{sheet}/{row}"
                addresses += [start, *(f"{start}/evidence?run={run}" for run in (0, 1))]
        if outline["maldi"]:
            addresses.append("fractions?run=0")
        for method in outline["transfer"]["methods"] if outline["transfer"] else ():
            for rate in ("", "&q_value=0.25") if method == "default" else ("",):
                addresses += [f"transfer{end}?method={method}{rate}" for end in ("", "/export")]
        answers = {address: get(address) for address in addresses}
    return {"outline": outline | {"style": None}} | answers


def _write_settings(study: Path) -> None:
    """A file in which every section departs from its defaults, and what it meant."""
    changes = {
        "denoise.method": "off",
        "detect.tolerance_ppm": 12.5,
        "peaks.method": "published",
        "series.standards_mz": [1046.5418, 1672.917],
        "quality.variable_modifications": ["Oxidation@M"],
        "pairs.max_labels": 3,
        "ids.decoy_prefix": "rev_",
        "match.align": False,
        "transfer.tie_tolerance_ppm": 15.0,
        "transfer.tie_margin_s": 5.0,
        "eipeptidi.reference": "control_1",
        "compare.contrasts": ["treated vs control"],
        "proteins.min_ratios": 2,
        "targets.layout": "thermo",
    }
    settings = isotrace.load_settings(None, changes)
    isotrace.run_analysis(study / "inputs/lcms/control_1.mzML", study / "results", settings)
    shutil.copy(study / "results" / "settings.toml", stored.ARCHIVES)
    meant = _laid_out(settings.model_dump(mode="json"), 1)
    (stored.ARCHIVES / "settings.json").write_text(meant + "\n", "utf-8", newline="\n")


def _laid_out(content: Any, depth: int, indent: str = "") -> str:
    """JSON with a line for each function, command or object."""
    if not depth:
        return json.dumps(content)
    inner = indent + " "
    lines = [f'{inner}"{key}": {_laid_out(own, depth - 1, inner)}' for key, own in content.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    main()
