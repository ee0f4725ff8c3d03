"""What a program can use of whichever isotrace is installed, as flat facts that JSON can hold.

Objects are got by calling the public functions, and named by the way that leads to them, such as
`match_runs().alignments[].time`. So their classes may be renamed, moved or replaced.
"""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
import polars as pl
import typer
from pydantic import BaseModel

import isotrace
from isotrace.cli.main import app
from isotrace.viewer.app import make_app

Facts = dict[str, Any]

PROMISED = Path(__file__).with_name("interface.json")
REQUIRED, ANYTHING = "<required>", "<object>"
# These attributes stay, but what they hold are the workings of a method.
_CLOSED = re.compile(
    r"\.(fits|drift|scatter|shape|deposits|mixture|spectrometer)$|^load_identifications\(\)\.rows$"
)
_BY_RUN = ("alignments", "runs", "set_aside")


def broken(promised: Any, now: Any, where: str = "") -> Iterator[str]:
    """Each promise that does not hold. Additions are allowed, unless a caller must supply them."""
    if isinstance(promised, dict) and isinstance(now, dict):
        for key, value in promised.items():
            place = f"{where} {key}".strip()
            if key not in now:
                yield f"{place}: is gone"
            elif key == "choices":
                yield from (f"{place}: {own} is gone" for own in value if own not in now[key])
            elif not (key == "default" and value == REQUIRED):
                yield from broken(value, now[key], place)
        for key, value in now.items():
            if key not in promised and isinstance(value, dict) and value.get("default") == REQUIRED:
                yield f"{where} {key}: is new, and has no default"
    elif promised != now and promised != ANYTHING:
        yield f"{where}: was {promised}, is {now}"


def promised(part: str) -> Facts:
    return json.loads(PROMISED.read_bytes())[part]


def names() -> Facts:
    listed = {*isotrace.__all__}
    return {
        name: "in __all__" if name in listed else ANYTHING
        for name in dir(isotrace)
        if hasattr(isotrace, name)
    }


def signatures() -> Facts:
    public = {name: getattr(isotrace, name) for name in [*isotrace.__all__, "open"]}
    return {name: _parameters(own) for name, own in public.items() if not _is_model(own)}


def settings() -> Facts:
    """The fields of the settings and of the simulations."""
    public = {name: getattr(isotrace, name) for name in isotrace.__all__}
    return {
        name: {
            key: {"default": _plain(field.get_default(call_default_factory=True))}
            | _choices(field.annotation)
            for key, field in model.model_fields.items()
        }
        for name, model in public.items()
        if _is_model(model)
    }


def commands() -> Facts:
    group = typer.main.get_command(app)
    return {name: _options(own) for name, own in {"isotrace": group, **group.commands}.items()}


def routes(maldi_results: Path) -> Facts:
    """A MALDI folder has every route."""
    facts: Facts = {}
    for path, methods in make_app(maldi_results).openapi()["paths"].items():
        for method, route in methods.items():
            facts[f"{method.upper()} {re.sub(r'{.*?}', '{}', path)}"] = {
                own["name"]: {
                    "default": REQUIRED if own["required"] else own["schema"].get("default")
                }
                | ({"choices": own["schema"]["enum"]} if "enum" in own["schema"] else {})
                for own in route.get("parameters", ())
                if own["in"] == "query"
            }
    return facts


def files(folder: Path) -> Facts:
    """The files of a result, with their columns or keys."""
    facts: Facts = {}
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        if path.suffix == ".parquet":
            facts[path.name] = _columns(pl.read_parquet(path))
        elif path.suffix in (".tsv", ".csv"):
            headings = re.split("[\t,]", path.read_text("utf-8").partition("\n")[0])
            facts[path.name] = dict.fromkeys(headings, "column")
        elif path.suffix == ".json":
            facts[path.name] = _keys(json.loads(path.read_bytes()), 2)
        else:
            facts[path.name] = "file"
    return facts


class Listener:
    """A reporter as a user would write it, since there is no public class to inherit from."""

    def __init__(self) -> None:
        self.heard: set[str] = set()

    @contextmanager
    def step(self, label: str) -> Iterator[Any]:
        self.heard.add("step")
        yield lambda share: self.heard.add("progress")

    def note(self, message: str) -> None:
        self.heard.add("note")

    def warn(self, message: str) -> None:
        self.heard.add("warn")


def objects(inputs: Path, scratch: Path) -> Facts:
    facts: Facts = {}
    for way, value in _specimens(inputs, scratch).items():
        facts |= _facts_of(way, value)
    return facts


def _specimens(inputs: Path, scratch: Path) -> dict[str, Any]:
    """Calls the functions as the manual shows."""
    got: dict[str, Any] = {}

    def call(name: str, *arguments: Any, **keywords: Any) -> Any:
        got[f"{name}()"] = getattr(isotrace, name)(*arguments, **keywords)
        return got[f"{name}()"]

    lcms, results, listener = inputs / "lcms", scratch / "results", Listener()
    paths, ids, design_file = sorted(lcms.glob("*.mzML")), lcms / "ids.tsv", lcms / "design.tsv"
    runs = {path.stem: path for path in paths}
    (damaged := scratch / "damaged.mzML").write_bytes(paths[0].read_bytes()[:200])
    analysis = call("run_analysis", [*paths, damaged], results, ids=ids, reporter=listener)
    got["reporter"] = dict.fromkeys(sorted(listener.heard), "called")
    call("export_results", call("open", results), "mzqc")
    call("figures", results)
    pace = got["Pace()"] = isotrace.Pace(0.01, 0, 0, until_idle_s=0.05)
    (incoming := scratch / "incoming").mkdir()
    (incoming / paths[0].name).write_bytes(paths[0].read_bytes())
    call("watch_folder", incoming, scratch / "watched", pace=pace)
    call("transfer_in_tables", results / "features.tsv", scratch / "transferred", ids=ids)
    comparison = call("compare_file", results / "matrix.tsv", design_file)
    call("write_comparison", comparison, scratch / "tests.tsv")
    call("check_quality", [results / "features.tsv"], scratch / "qc")
    got["files of qc"] = files(scratch / "qc")

    run = call("read_run", paths[0])
    call("write_mzml", run, scratch / "copy.mzML")
    call("describe_spectra", paths[0])
    call("describe_identifications", ids)
    call("detect_features", run, isotrace.DetectSettings(max_charge=4))
    short = run.take_scans(np.arange(40))
    call("denoise_run", short, call("load_settings", None, {"denoise.method": "default"}))
    call("denoise_file", paths[0], scratch / "clean.mzML")
    silac = isotrace.Settings(pairs=isotrace.PairSettings(label="silac"))
    call("pair_file", paths[0], silac)
    spectra = call("list_spectra", inputs / "maldi" / "replicate_1")
    call("peaks_of_spectra", spectra[20:22], isotrace.PeakSettings())
    got["SeriesSettings()"] = isotrace.SeriesSettings()

    features = analysis.features
    loaded = call("load_identifications", [ids], runs)
    named = call("settle_times", loaded, runs, dict.fromkeys(runs, (0.0, 120.0))).table
    matched = call("match_runs", features, list(runs))
    call("share_between_runs", features, named, list(runs))
    got |= _callbacks(features, named, list(runs))

    design = call("read_design", design_file, list(runs))
    values = call("combine_runs", matched.matrix.select(*runs).to_numpy(), list(runs), design)
    call("normalise", values, list(runs), isotrace.CompareSettings())
    call("agreement", values, design)
    call("compare_matrix", matched.matrix["ion"], values, design, isotrace.CompareSettings())
    ions = analysis.matrix
    call("combine_ions", ions["peptide"], ions["protein"], ions.select(*runs).to_numpy())

    few = isotrace.LcmsSimulation(peptides=20, replicates=1, gradient_s=30, background=0)
    experiment = call("simulate_lcms", few)
    call("simulate_identifications", experiment)
    call("write_experiment", experiment, scratch / "simulated")
    got["files of write_experiment"] = files(scratch / "simulated")
    few = isotrace.MaldiSimulation(replicates=1, primaries=1, peptides_per_primary=9, points=1000)
    call("write_series", call("simulate_maldi", few), scratch / "series")
    return got


def _callbacks(features: pl.DataFrame, named: pl.DataFrame, runs: list[str]) -> dict[str, Any]:
    """What `share_between_runs` hands to the functions that it is given."""
    got: dict[str, Any] = {}

    class Enough(Exception):
        pass

    def match(landmarks: pl.DataFrame) -> Any:
        got["share_between_runs(match)"] = landmarks
        return isotrace.match_runs(features, runs, landmarks=landmarks)

    def extract(requests: Mapping[str, pl.DataFrame]) -> Any:
        got["share_between_runs(extract)[]"] = requests[runs[0]]
        raise Enough

    with suppress(Enough):
        isotrace.share_between_runs(features, named, runs, extract=extract, match=match)
    return got


def _facts_of(way: str, value: Any) -> Facts:
    if way.startswith(("files of", "reporter")):
        return {way: value}
    if _CLOSED.search(way) or value is None:
        return {way: ANYTHING}
    if isinstance(value, pl.DataFrame):
        # The columns of a result's tables are promised with its files.
        return {way: {} if ".tables" in way and "share" not in way else _columns(value)}
    if inspect.ismethod(value) or inspect.isfunction(value):
        return {way: _parameters(value)}
    if _is_own(value):
        return _facts_of_own(way, value)
    if isinstance(value, Mapping) and way.endswith(_BY_RUN):
        return _facts_of_first(way, list(value.values()))
    if isinstance(value, Mapping):
        return {way: _keys(value, 1)} | _facts_of_tables(way, value)
    if isinstance(value, list | tuple):
        return _facts_of_first(way, value)
    return {way: _kind(value)}


def _facts_of_own(way: str, value: Any) -> Facts:
    facts: Facts = {way: {}}
    if isinstance(value, Mapping):
        return {way: dict.fromkeys(value, ANYTHING)} | _facts_of_tables(way, value)
    if isinstance(value, tuple):  # It may be unpacked, so it cannot grow.
        facts[way] = {"unpacks to": list(value._fields)}
    if callable(value):
        facts[f"{way}()"] = _parameters(value)
    inherited = {*dir(BaseModel), *dir(tuple)} - {*getattr(value, "_fields", ())}
    if not isinstance(value, BaseModel | tuple):
        inherited = {*dir(Exception)} if isinstance(value, Exception) else set()
    if isinstance(value, BaseModel):  # Its fields are promised with the settings.
        inherited |= {*type(value).model_fields}
    for name in dir(value):
        # The depth is bounded, since an addition may lead in a circle.
        if not name.startswith("_") and name not in inherited and way.count(".") < 4:
            facts |= _facts_of(f"{way}.{name}", getattr(value, name))
    return facts


def _facts_of_first(way: str, values: Any) -> Facts:
    return {way: "collection"} | (_facts_of(f"{way}[]", values[0]) if _is_rich(values) else {})


def _is_rich(values: Any) -> bool:
    return bool(values) and (_is_own(values[0]) or isinstance(values[0], Path))


def _facts_of_tables(way: str, tables: Mapping[str, Any]) -> Facts:
    facts: Facts = {}
    for name in tables if way.endswith(("tables", "beside")) else ():
        facts |= _facts_of(f"{way}[{name}]", tables[name])
    return facts


def _is_own(value: Any) -> bool:
    return type(value).__module__.startswith("isotrace")


def _is_model(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, BaseModel)


def _kind(value: Any) -> str:
    kinds = {"array": np.ndarray, "path": Path, "text": str, "number": int | float | np.number}
    kinds |= {"collection": list | tuple}
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), ANYTHING)


def _keys(content: Any, depth: int, by_run: bool = False) -> Any:
    """Deeper keys, such as causes that are counted, depend on the data."""
    if not isinstance(content, Mapping):
        return _kind(content)
    if by_run:
        return {"[]": _keys(next(iter(content.values())), depth)} if content else {}
    named = [key for key in content if depth and not re.search(r"[/\\]", key)]
    return {key: _keys(content[key], depth - 1, key in _BY_RUN) for key in named}


def _columns(table: pl.DataFrame) -> dict[str, str]:
    return {name: str(kind) for name, kind in table.schema.items()}


def _parameters(function: Any) -> Facts:
    facts: Facts = {}
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        gathers = own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD)
        default = REQUIRED if own.default is own.empty and not gathers else _plain(own.default)
        facts[own.name] = {"default": default}
        if own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD):
            facts[own.name]["position"] = place
        if own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY):
            facts[own.name]["by name"] = True
    return facts


def _plain(default: Any) -> Any:
    if isinstance(default, BaseModel):
        changed = default.model_dump(mode="json", exclude_defaults=True)
        return f"{type(default).__name__}({changed or ''})"
    if is_dataclass(default) and type(default).__name__ in isotrace.__all__:
        return asdict(default)
    if isinstance(default, Enum):
        return default.value
    if isinstance(default, list | tuple):
        return [_plain(own) for own in default]
    if isinstance(default, Path):
        return default.as_posix()
    return default if isinstance(default, str | int | float | None) else ANYTHING


def _choices(annotation: Any) -> Facts:
    def found(kind: Any) -> list[Any]:
        if inspect.isclass(kind) and issubclass(kind, Enum):
            return [own.value for own in kind]
        if get_origin(kind) is Literal:
            return list(get_args(kind))
        return [own for part in get_args(kind) for own in found(part)]

    return {"choices": choices} if (choices := found(annotation)) else {}


def _options(command: Any) -> Facts:
    """Arguments go by their place, and an option is listed under each of its spellings."""
    declared = inspect.signature(command.callback, eval_str=True).parameters
    facts: Facts = {}
    places = iter(range(len(command.params)))
    for own in command.params:
        fact = {"default": REQUIRED if own.required else _plain(own.default)}
        fact |= _choices(declared[own.name].annotation)
        if own.multiple or own.nargs == -1:
            fact["repeats"] = True
        if own.param_type_name == "argument":
            facts[f"argument {next(places)}"] = fact
        else:
            fact["takes a value"] = not own.is_flag
            facts |= dict.fromkeys([*own.opts, *own.secondary_opts], fact)
    return facts
