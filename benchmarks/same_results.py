"""Show that a change to the code changes no result.

    python benchmarks/same_results.py record FILE [CASE...]    before the change
    python benchmarks/same_results.py check FILE [CASE...]     after it
    python benchmarks/same_results.py list

A CASE may be a pattern, such as "view-*". Only the public API, the command line and the viewer's
routes are used, so PYTHONPATH may name any version. Floats are compared to the last bit, so a
record holds for one kind of processor and one set of libraries. The cases on real data are skipped
unless ISOTRACE_DATA holds it.

Prose has hashes of its own, which end in "#words". A change there is listed as `reworded`, and
fails only with --strict. The numbers within the prose count as results.
"""

import argparse
import hashlib
import io
import json
import os
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import time
import traceback
import zipfile
from collections.abc import Callable, Iterator
from contextlib import chdir, nullcontext, redirect_stderr, redirect_stdout
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import polars as pl

import isotrace

DATA = Path(os.environ.get("ISOTRACE_DATA", "data")).resolve()
WORDS = "#words"
PATIENCE_S = 900

# The inputs. A word of a command that starts with inputs/NAME has that one written first.


def write_lcms(folder: Path, **simulation: Any) -> None:
    experiment = isotrace.simulate_lcms(isotrace.LcmsSimulation(**simulation))
    isotrace.write_experiment(experiment, folder)
    found = isotrace.simulate_identifications(experiment, share=0.45)
    found.write_csv(folder / "ids.tsv", separator="\t")
    # Not the true proteins, but it serves to digest and to name.
    plain = pl.col("peptide").str.replace_all(r"\[[^]]*\]-?", "")
    sequences = experiment.truth.group_by("protein").agg(plain.unique().sort())
    entries = [f">{name}\n{''.join(parts)}\n" for name, parts in sequences.sort("protein").rows()]
    (folder / "proteins.fasta").write_text("".join(entries), "utf-8", newline="\n")


def write_maldi(folder: Path, **simulation: Any) -> None:
    experiment = isotrace.simulate_maldi(isotrace.MaldiSimulation(**simulation))
    names = [path.name for path in isotrace.write_series(experiment, folder)]
    named = (
        experiment.truth.filter("detectable", kind="peptide")
        .with_row_index()
        .filter(pl.col("index").mul(2654435761).floordiv(1024).mod(5) < 3)
        .select("run", "peptide", "rt_s", charge=1, q_value=0.001)
    )
    named.write_csv(folder / "ids.tsv", separator="\t")
    conditions = ["control", "treated"] * len(names)
    design = pl.DataFrame({"run": names, "condition": conditions[: len(names)]})
    design.write_csv(folder / "design.tsv", separator="\t")


def write_fractions(folder: Path) -> None:
    """A design for the label-free runs with fractions, repeated injections and match groups."""
    folder.mkdir(parents=True)
    design = {
        "run": [f"{name}_{number}" for name in ("control", "treated") for number in (1, 2, 3)],
        "sample": ["a", "a", "b", "c", "c", "d"],
        "condition": ["control"] * 3 + ["treated"] * 3,
        "fraction": [1, 2, 1, 1, 1, 3],
        "match_group": ["x"] * 4 + ["y"] * 2,
    }
    pl.DataFrame(design).write_csv(folder / "design.tsv", separator="\t")


SHORT = {"gradient_s": 240, "min_mz": 400, "max_mz": 1000}
INPUTS: dict[str, Callable[[Path], None]] = {
    "lcms": partial(write_lcms, peptides=500, **SHORT),
    "tof": partial(write_lcms, peptides=150, replicates=1, instrument="tof", **SHORT),
    "icat": partial(write_lcms, peptides=300, replicates=2, label="icat", **SHORT),
    "silac3": partial(write_lcms, peptides=150, replicates=1, label="silac3", **SHORT),
    "maldi": partial(
        write_maldi,
        replicates=4,
        primaries=1,
        peptides_per_primary=200,
        points=30_000,
        min_mz=900,
        max_mz=2600,
        resolution=10_000,
        failure_spot=None,
    ),
    "fractions": write_fractions,
}

# The commands. A word that starts with a case's name and a slash has that case run first.

LCMS = "run inputs/lcms/*.mzML -o OUT"
IDS, DESIGN = "--ids inputs/lcms/ids.tsv", "--design inputs/lcms/design.tsv"
ICAT = "run inputs/icat/*.mzML -o OUT --label icat"
ICAT_IDS = "--ids inputs/icat/ids.tsv --design inputs/icat/design.tsv"
MALDI = (
    "run inputs/maldi/replicate_* -o OUT --preset cofradic --set series.primaries=1 "
    "--standards 1046.5418,1672.9170,2465.1983"
)
MALDI_IDS = "--ids inputs/maldi/ids.tsv --design inputs/maldi/design.tsv"
FT = "run DATA/lcms/ft-two-runs/S_1.mzML.gz DATA/lcms/ft-two-runs/S_10.mzML.gz -o OUT"
ONE_RUN = "inputs/lcms/control_1.mzML"
QC = f"qc detect/features.tsv -o OUT --spectra {ONE_RUN} {IDS}"
COMPARE = f"compare lcms-ids/matrix.tsv {DESIGN} -o OUT/differential.tsv"
ON_FEATURES = f"transfer lcms-bare/features.tsv -o OUT {IDS} {DESIGN}"
ON_PAIRS = f"transfer icat-bare/pairs.tsv -o OUT --label icat {ICAT_IDS}"
PUBLISHED = "--method published"

COMMANDS = {
    "demo-lcms": "demo --kind lcms -o OUT",
    "demo-maldi": "demo --kind maldi -o OUT",
    "demo-icat": "demo --kind icat -o OUT",
    "lcms-bare": LCMS,
    "lcms-design": f"{LCMS} {DESIGN} --targets-layout thermo --max-concurrent 3",
    "lcms-ids": f"{LCMS} {IDS} {DESIGN} --fasta inputs/lcms/proteins.fasta",
    "lcms-ids-only": f"{LCMS} {IDS}",
    "lcms-fractions": f"{LCMS} {IDS} --design inputs/fractions/design.tsv",
    "lcms-unidentified": f"{LCMS} {IDS} {DESIGN} --set transfer.extract_unidentified=true",
    "lcms-unidentified-bare": f"{LCMS} --set transfer.extract_unidentified=true",
    "lcms-no-extraction": f"{LCMS} {IDS} --set transfer.extract=false --set transfer.q_value=0.05",
    "lcms-off": f"{LCMS} {IDS} {DESIGN} --set transfer.method=off",
    "lcms-one-run": f"run {ONE_RUN} -o OUT {IDS}",
    "lcms-set-aside": f"run inputs/lcms/control_*.mzML inputs/lcms/proteins.fasta -o OUT {IDS}",
    "lcms-published": f"{LCMS} {IDS} {DESIGN} {PUBLISHED} --set compare.method=published",
    "watch": f"watch inputs/lcms -o OUT {IDS} {DESIGN} --settle 0 --until-idle 1",
    "tof-denoised": "run inputs/tof/*.mzML -o OUT --ids inputs/tof/ids.tsv "
    "--set denoise.method=default",
    "tof-published": f"run inputs/tof/*.mzML -o OUT --ids inputs/tof/ids.tsv {PUBLISHED} "
    "--set denoise.method=published",
    "icat-bare": ICAT,
    "icat-ids": f"{ICAT} {ICAT_IDS}",
    "icat-published": f"{ICAT} {ICAT_IDS} {PUBLISHED}",
    "silac3-ids": "run inputs/silac3/*.mzML -o OUT --label silac3 --ids inputs/silac3/ids.tsv",
    "maldi-untimed": "run inputs/maldi/replicate_1 inputs/maldi/replicate_2 -o OUT",
    "maldi-ids": f"{MALDI} {MALDI_IDS}",
    "maldi-published": f"{MALDI} {MALDI_IDS} {PUBLISHED}",
    "ft-bare": FT,
    "ft-ids": f"{FT} --ids DATA/lcms/ft-two-runs/ids.tsv",
    "transfer-features": ON_FEATURES,
    "transfer-features-published": f"{ON_FEATURES} {PUBLISHED}",
    "transfer-features-off": f"{ON_FEATURES} --method off",
    "transfer-named": "transfer lcms-ids/quantities.tsv -o OUT",
    "transfer-pairs": ON_PAIRS,
    "transfer-pairs-published": f"{ON_PAIRS} {PUBLISHED}",
    "transfer-maxquant": "transfer DATA/tables/yeast-six-runs/evidence.txt.gz -o OUT",
    "transfer-maxquant-silac": "transfer DATA/tables/silac-evidence/ecoli_mq_124_evidence.txt.gz "
    "-o OUT",
    "detect": f"detect {ONE_RUN} -o OUT/features.tsv",
    "pairs": "pairs inputs/icat/control_1.mzML --label icat -o OUT/pairs.tsv --lone OUT/lone.tsv",
    "peaks": "peaks inputs/maldi/replicate_1 -o OUT/peaks.parquet",
    "peaks-published": f"peaks inputs/maldi/replicate_1 -o OUT/peaks.parquet {PUBLISHED}",
    "denoise": "denoise inputs/tof/control_1.mzML -o OUT/clean.mzML",
    "denoise-published": f"denoise inputs/tof/control_1.mzML -o OUT/clean.mzML {PUBLISHED}",
    "qc": QC,
    "qc-published": f"{QC} {PUBLISHED}",
    "qc-maldi": "qc maldi-ids/features.tsv -o OUT",
    "compare": COMPARE,
    "compare-sam": f"{COMPARE} --method sam",
    "compare-published": f"{COMPARE} {PUBLISHED}",
}
EXPORTED = ("lcms-bare", "lcms-ids", "icat-ids", "maldi-ids", "transfer-features", "ft-ids")
COMMANDS |= {f"export-{case}": f"export {case}/ --format all -o OUT" for case in EXPORTED}
VIEWED = (
    *("lcms-bare", "lcms-ids", "lcms-fractions", "lcms-unidentified", "lcms-off", "lcms-published"),
    *("tof-denoised", "icat-ids", "icat-published", "demo-icat", "maldi-ids", "ft-ids"),
    *("transfer-features", "transfer-named", "transfer-pairs", "transfer-pairs-published"),
    *("transfer-maxquant-silac", "lcms-no-extraction"),
)
CASES = [*COMMANDS, *(f"view-{case}" for case in VIEWED)]


def command(*words: str) -> tuple[int, str]:
    """The exit status and the output of `python -m isotrace`, run here to load the kernels once."""
    said, earlier = io.StringIO(), sys.argv
    sys.argv = ["isotrace", *words]
    try:
        with redirect_stdout(said), redirect_stderr(said):
            runpy.run_module("isotrace", run_name="__main__")
    except SystemExit as ended:
        return int(ended.code or 0), said.getvalue()
    finally:
        sys.argv = earlier
    return 0, said.getvalue()


class NoData(Exception):
    """A case needs real data that is not here."""


class Bench:
    """Runs each case once, into the subfolder of its name."""

    def __init__(self, root: Path, workers: int, stored: Path | None) -> None:
        self.root, self._workers, self._stored = root, workers, stored
        self._done: set[str] = set()

    def folder_of(self, case: str) -> Path:
        folder = self.root / case
        if case not in self._done:
            # Earlier results would be reused, and hide a change.
            shutil.rmtree(folder, ignore_errors=True)
            if case in COMMANDS:
                self._command(case, folder)
            else:
                write_answers(self._needed(case.removeprefix("view-")), folder)
            self._done.add(case)
        return folder

    def _needed(self, case: str) -> Path:
        if self._stored and (self._stored / case).is_dir():
            return self._stored / case
        return self.folder_of(case)

    def _command(self, case: str, folder: Path) -> None:
        words = [self._word(word, case) for word in shlex.split(COMMANDS[case])]
        if words[0] not in ("compare", "export"):
            words += ["--workers", str(self._workers)]
        folder.mkdir()
        with chdir(self.root):
            status, said = command(*words, "--quiet")
        if status not in (0, 3):
            print(f"{case}: status {status}\n{said}", file=sys.stderr)
        # Several workers warn in the order in which they finish. The manifest's order is fixed.
        told = {"status": status, "warnings": sorted(said.splitlines())}
        _write_json(told, folder / "console.json")

    def _word(self, word: str, case: str) -> str:
        first, slash, rest = word.partition("/")
        if first == "OUT":
            return case + slash + rest
        if first == "DATA":
            if not (DATA / rest).exists():
                raise NoData(rest)
            return str(DATA / rest)
        if first == "inputs":
            self._write_input(rest.partition("/")[0])
        elif slash and first in COMMANDS:
            return str(self._needed(first) / rest)
        return word

    def _write_input(self, name: str) -> None:
        folder = self.root / "inputs" / name
        if not folder.exists():
            draft = folder.with_suffix(".unfinished")
            shutil.rmtree(draft, ignore_errors=True)
            INPUTS[name](draft)
            draft.rename(folder)

    def neutral(self, text: str) -> str:
        """Without what depends on the place, the time or the release."""
        places = {str(DATA): "DATA"} | {
            str(own): "ROOT" for own in (self.root, self._stored) if own
        }
        for place in sorted(places, key=len, reverse=True):
            text = text.replace(place, places[place])
        text = re.sub(rf"(?<![\d.]){re.escape(isotrace.__version__)}(?!\.?\d)", "VERSION", text)
        return re.sub(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\dZ?", "TIME", text)


# The viewer.


def ask(client: httpx.Client, address: str) -> httpx.Response:
    """The final answer. Until it is ready, the viewer says that it is working."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        # The server hangs up after a failure, so no connection is used twice.
        answer = client.get(address, headers={"Connection": "close"})
        is_json = answer.headers.get("content-type") == "application/json"
        if not (is_json and "working" in answer.json()):
            return answer
        time.sleep(0.05)
    raise TimeoutError(address)


def content_of(answer: httpx.Response) -> Any:
    if answer.status_code != 200:
        return {"status": answer.status_code, "problem": answer.text}
    content = answer.json()
    if "traces" in content:  # They come in the order in which the runs were loaded.
        content["traces"] = dict(sorted(content["traces"].items()))
    return content


def table_addresses(outline: dict[str, Any]) -> Iterator[str]:
    for sheet, table in enumerate(outline["tables"]):
        place = table["samples"][0]["place"]
        for query in (
            "rows=500",
            "show=named&first_row=5&first_sample=1&samples=2",
            f"show=transferred&sort={place}&descending=true",
            "search=AK",
            "search=500",
        ):
            yield f"tables/{sheet}?{query}"
    yield from ("ions/7", "ions/99999999")


def row_addresses(outline: dict[str, Any], sheet: int, row: int) -> Iterator[str]:
    start, runs = f"tables/{sheet}/{row}", range(len(outline["runs"]))
    yield start
    if outline["spectra"]:
        yield f"{start}/traces?" + "&".join(f"run={run}" for run in runs)
    for run in runs:
        yield f"{start}/evidence?run={run}"
        if outline["spectra"]:
            yield f"{start}/envelope?run={run}"


def signal_addresses(outline: dict[str, Any]) -> Iterator[str]:
    for run in sorted({0, len(outline["runs"]) - 1}) if outline["spectra"] else ():
        yield f"map?run={run}&width=80&height=60"
        if outline["maldi"]:
            yield f"fractions?run={run}"
            yield f"spectrum?run={run}&fraction=20&low_mz=1200&high_mz=1300"
        else:
            yield f"map?run={run}&width=80&height=60&low_mz=500&high_mz=520"
            if outline["runs"][run]["denoised"]:
                yield f"map?run={run}&width=80&height=60&layer=denoised"


def transfer_choices(outline: dict[str, Any]) -> dict[str, str]:
    choices = {
        "own-rate": "method=default",
        "lower-rate": "method=default&q_value=0.004",
        "rate-0.02": "method=default&q_value=0.02",
        "higher-rate": "method=default&q_value=0.2",
        "published": "method=published",
        "published-narrow": "method=published&tolerance_ppm=10&tolerance_s=20",
    }
    return choices if outline["transfer"] else {"own-rate": choices["own-rate"]}


def write_answers(results: Path, folder: Path) -> None:
    """A file for each route, and a subfolder for each export."""
    folder.mkdir()
    by_route: dict[str, dict[str, Any]] = {}
    with (
        isotrace.serving(results) as address,
        httpx.Client(base_url=f"{address}api/", timeout=PATIENCE_S, trust_env=False) as client,
    ):

        def note(address: str) -> Any:
            route = re.sub(r"\d+", "N", address.partition("?")[0]).replace("/", "-")
            content = by_route.setdefault(route, {})[address] = content_of(ask(client, address))
            return content

        outline = content_of(ask(client, "outline"))
        _write_json(outline, folder / "outline.json")
        for address in [*table_addresses(outline), *signal_addresses(outline)]:
            note(address)
        for sheet in range(len(outline["tables"])):
            pages = (f"tables/{sheet}?show={show}&rows=12" for show in ("all", "transferred"))
            rows = {own["row"] for page in pages for own in note(page)["rows"][::4]}
            for row in sorted(rows):
                for address in row_addresses(outline, sheet, row):
                    note(address)
        for name, choice in transfer_choices(outline).items():
            _write_json(content_of(ask(client, f"transfer?{choice}")), folder / f"{name}.json")
            answer = ask(client, f"transfer/export?{choice}")
            (folder / name).mkdir()
            if answer.headers.get("content-type") == "application/zip":
                zipfile.ZipFile(io.BytesIO(answer.content)).extractall(folder / name)
                content = {"saved_as": answer.headers["content-disposition"]}
            else:
                content = content_of(answer)
            _write_json(content, folder / name / "answer.json")
    for route, answers in by_route.items():
        _write_json(answers, folder / f"{route}.json")


def _write_json(content: Any, path: Path) -> None:
    path.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


# The hashes.

_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")
_PROSE = {"warnings", "notes", "problem", "cause", "remedy", "reason", "sections"}
_NOT_RESULTS = {"format_version", "isotrace_version", "fingerprint", "files"}
# Plotly's own code and the styles are no results.
_DECORATION = re.compile(r"<style.*?</style>|<script>.*?</script>", re.DOTALL)


def digest(content: str | bytes) -> str:
    """The first 64 bits of SHA-256 are enough against accidents, and keep the record small."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[
        :16
    ]


def hash_folder(folder: Path, neutral: Callable[[str], str]) -> dict[str, str]:
    hashes: dict[str, str] = {}
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith(".") for part in name.parts):
            # The hundreds of spectra of a simulated series share one hash.
            key = (name.with_name("*.gz") if path.suffix == ".gz" else name).as_posix()
            for part, content in _parts(path, neutral).items():
                hashes[key + part] = digest(hashes.get(key + part, "") + digest(content))
    return hashes


def _parts(path: Path, neutral: Callable[[str], str]) -> dict[str, str | bytes]:
    if path.suffix in (".tsv", ".csv", ".gz"):
        return {"": path.read_bytes()}
    if path.suffix == ".zip":  # The stored study shows in what the viewer makes of it.
        return {}
    if path.suffix == ".parquet":
        table = pl.read_parquet(path)
        return {"": repr([(own.name, own.dtype, own.to_list()) for own in table])}
    if path.suffix == ".h5ad":
        return {"": neutral(_hdf5_as_text(path))}
    text = neutral(path.read_text("utf-8"))
    if path.suffix == ".html":
        text = _DECORATION.sub("", text)
        return {"": " ".join(_NUMBER.findall(text)), WORDS: text}
    if path.suffix == ".toml":
        return {"": re.sub(r"(?m)^#.*\n", "", text)}
    if path.suffix != ".json":
        return {"": text}
    content, prose = json.loads(text), []
    if path.name == "manifest.json":
        kept = [key for key in content if key not in _NOT_RESULTS]
        parts = {f":{key}": json.dumps(_without_prose(content[key], prose, key)) for key in kept}
    else:
        parts = {"": json.dumps(_without_prose(content, prose))}
    return parts | ({WORDS: json.dumps(prose)} if prose else {})


def _without_prose(content: Any, prose: list[Any], key: str = "") -> Any:
    """Of each message, only its numbers stay. The messages are added to `prose`."""
    if key in _PROSE and content and isinstance(content, str | list):
        prose.append(content)
        messages = [content] if isinstance(content, str) else content
        return [_NUMBER.findall(json.dumps(own, ensure_ascii=False)) for own in messages]
    if isinstance(content, dict):
        return {name: _without_prose(own, prose, name) for name, own in content.items()}
    if isinstance(content, list):
        return [_without_prose(own, prose) for own in content]
    return content


def _hdf5_as_text(path: Path) -> str:
    import h5py
    import numpy as np

    def describe(name: str, node: Any) -> None:
        attributes = {key: np.asarray(value).tolist() for key, value in node.attrs.items()}
        values = (node.dtype, np.asarray(node[()]).tolist()) if hasattr(node, "dtype") else None
        lines.append(repr((name, attributes, values)))

    lines: list[str] = []
    with h5py.File(path) as file:
        file.visititems(describe)
    return "\n".join(lines)


def differences(recorded: dict[str, str], now: dict[str, str]) -> Iterator[tuple[str, str]]:
    for name in recorded:
        if recorded[name] != now.get(name):
            changed = "reworded" if name.endswith(WORDS) else "DIFFERS"
            yield changed if name in now else "MISSING", name
    yield from (("new", name) for name in now if name not in recorded)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["record", "check", "list"])
    parser.add_argument("file", type=Path, nargs="?", default=Path("same_results.json"))
    parser.add_argument("cases", nargs="*", metavar="CASE", default=["*"])
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="work here, and reuse the inputs that it holds"
    )
    parser.add_argument(
        "--stored",
        type=Path,
        metavar="DIR",
        help="view, export and read the results that an earlier --keep left here, not new ones",
    )
    parser.add_argument("--workers", type=int, default=1, metavar="N")
    parser.add_argument("--strict", action="store_true", help="fail on reworded prose too")
    given = parser.parse_intermixed_args()
    if given.action == "list":
        print(*(f"{case:30}{COMMANDS.get(case, '')}" for case in CASES), sep="\n")
        return 0
    for pattern in given.cases:
        if not any(fnmatchcase(case, pattern) for case in CASES):
            parser.error(f"there is no case {pattern}")
    if given.action == "check" and not given.file.is_file():
        parser.error(f"there is no record {given.file}")
    cases = [case for case in CASES if any(fnmatchcase(case, own) for own in given.cases)]
    os.environ["ISOTRACE_TRACEBACK"] = "1"
    print(f"isotrace from {Path(isotrace.__file__).parent}")
    with nullcontext(given.keep) if given.keep else tempfile.TemporaryDirectory() as root:
        Path(root).mkdir(parents=True, exist_ok=True)
        bench = Bench(Path(root).resolve(), given.workers, given.stored and given.stored.resolve())
        failed = [case for case in cases if not _holds(case, bench, given)]
    print(f"FAILED: {' '.join(failed)}" if failed else "Done, and nothing failed.")
    return int(bool(failed))


def _holds(case: str, bench: Bench, given: argparse.Namespace) -> bool:
    began = time.monotonic()
    try:
        hashes = hash_folder(bench.folder_of(case), bench.neutral)
    except NoData as error:
        print(f"{case}: skipped, since ISOTRACE_DATA has no {error}")
        return True
    except Exception:  # The other cases may tell more.
        print(f"{case}: BROKE\n{traceback.format_exc()}", flush=True)
        return False
    record = json.loads(given.file.read_bytes()) if given.file.exists() else {}
    if given.action == "record":
        record[case] = hashes
        lines = [f'"{own}": {json.dumps(record[own])}' for own in CASES if own in record]
        given.file.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")
    found = list(differences(record[case], hashes)) if case in record else [("MISSING", "record")]
    outcome = "recorded" if given.action == "record" else "changed" if found else "same"
    print(f"{case}: {outcome} ({len(hashes)} hashes, {time.monotonic() - began:.0f} s)", flush=True)
    for kind, name in found:
        print(f"  {kind:9}{case}/{name}", flush=True)
    allowed = ("new",) if given.strict else ("new", "reworded")
    return all(kind in allowed for kind, _ in found)


if __name__ == "__main__":
    sys.exit(main())
