"""Write the reference parts of the manual from the code: commands, settings and columns.

Each part stands in its page between `<!--NAME-->` and `<!--end-->`. The name is `commands`,
`settings`, or a table with its schemas in `isotrace.core.tables`, as in `transfers=ions.TRANSFERS`.
"""

import ast
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer.main
from pydantic.fields import FieldInfo

from isotrace.cli.main import app
from isotrace.core.settings import PRESETS, Settings
from isotrace.core.tables.columns import Columns

PAGES = [Path(__file__).with_name(f"{name}.md") for name in ("commands", "settings", "results")]
PART = re.compile(r"(<!--([\w-]+)=?([\w.+]*)-->\n).*?<!--end-->", re.DOTALL)
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def code(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def required(description: str | None, subject: str) -> str:
    if not description or description.startswith("[default"):
        raise ValueError(f"{subject} has no description in the code")
    return " ".join(description.split())


def choices(annotation: Any) -> list[str]:
    """The words that an enumeration or literal allows, however deep it lies in the annotation."""
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for part in get_args(annotation) for word in choices(part)]


def parameters(command: Any) -> dict[str, str]:
    """The description of each argument and option, after how it is typed."""
    declared, lines = inspect.signature(command.callback).parameters, {}
    for given in (given for given in command.params if not given.hidden):
        flags = [flag for flag in (*given.opts, *given.secondary_opts) if flag.startswith("-")]
        value = given.metavar or "|".join(choices(declared[given.name].annotation))
        typed = f"{'/'.join(sorted(flags, key=len))} {value}".strip()
        text = required(given.help, f"{typed} of isotrace {command.name}")
        if given.default not in (None, False) and value and "[default" not in text:
            text += f" [default: {getattr(given.default, 'value', given.default)}]"
        lines[typed] = re.sub(r"\[default: (.*)]", r"Default: \1.", text)
    return lines


def commands() -> Iterator[str]:
    """An option is described under the first command that has it."""
    group: Any = typer.main.get_command(app)
    yield from (f"- `isotrace {typed}`: {text}" for typed, text in parameters(group).items())
    of_run = parameters(group.commands["run"]).items()
    homes: dict[tuple[str, str], str] = {}
    for name, command in group.commands.items():
        yield f"\n## {name}\n\n{required(command.help, name)}\n"
        own, borrowed = parameters(command).items(), defaultdict(list)
        for typed, text in own:
            if (home := homes.setdefault((typed, text), name)) == name:
                yield f"- `{typed}`: {text}"
            else:
                borrowed[home].append(typed.split()[0])
        if borrowed and all(item in own for item in of_run if item[0].startswith("-")):
            yield "- Every option of `run`."
        else:
            yield from (f"- As for `{home}`: {code(flags)}." for home, flags in borrowed.items())


def attribute_docstrings(section: type) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(section)).body
    return {
        field.target.id: after.value.value
        for field, after in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def in_toml(value: Any) -> str:
    return re.sub(r"\.0\b", "", json.dumps("auto" if value is None else value))


def allowed(field: FieldInfo) -> str:
    """The other words that a setting takes, or its range."""
    if words := choices(field.annotation):
        return "or " + code(word for word in words if word != field.default)
    return ", ".join(
        f"{sign}{getattr(bound, kind):g}"
        for bound in field.metadata
        for kind, sign in BOUNDS.items()
        if hasattr(bound, kind)
    )


def settings() -> Iterator[str]:
    for title, section in Settings():
        model = type(section)
        yield f"\n## [{title}]\n\n`{model.__name__}`: {required(model.__doc__, title)}\n"
        meanings = attribute_docstrings(model)
        for name, field in model.model_fields.items():
            limits = f" ({allowed(field)})" if allowed(field) else ""
            meaning = required(meanings.get(name), f"{title}.{name}")
            yield f"- `{name}={in_toml(field.default)}`{limits}: {meaning}"
        for preset, values in PRESETS.items() if title == "series" else ():
            changes = code(f"{name}={in_toml(value)}" for name, value in values.items())
            yield f"\n`--preset {preset}` sets {changes}."


def declared_columns(schemas: str) -> list[Columns]:
    """Those of schemas that are named as in `ions.ACCOUNTED+statistics.TRANSFER_MARKS`."""
    found = []
    for module, constant in (name.split(".") for name in schemas.split("+")):
        found += getattr(import_module(f"isotrace.core.tables.{module}"), constant).columns
    return found


def columns(table: str, tables: dict[str, list[Columns]]) -> Iterator[str]:
    """A column is described under the first of the `tables` that has it."""
    homes: dict[tuple[str, str], str] = {}
    for other, declared in tables.items():
        for column in declared:
            for name in column.names.split():
                homes.setdefault((name, column.meaning), other)
    own = tables[table]
    for other in list(tables)[: list(tables).index(table)]:
        if set(tables[other]) < set(own):
            yield f"- All columns of `{other}`."
            own = [column for column in own if column not in tables[other]]
    lines, borrowed, done = [], defaultdict(list), set()
    for column in own:
        names = [name for name in column.names.split() if name not in done]
        done.update(names)
        if names and (home := homes[names[0], column.meaning]) != table:
            borrowed[home] += names
        elif names:
            lines.append(f"- {code(names)}: {required(column.meaning, column.names)}")
    yield from (f"- As in `{home}`: {code(names)}." for home, names in borrowed.items())
    yield from lines


def tables_of(text: str) -> dict[str, list[Columns]]:
    """The columns of each table that a page lists."""
    return {part[2]: declared_columns(part[3]) for part in PART.finditer(text) if part[3]}


def generated(page: Path) -> str:
    """The page with each part as the code gives it now."""
    text = page.read_text("utf-8")
    tables = tables_of(text)

    def filled(part: re.Match[str]) -> str:
        write = {"commands": commands, "settings": settings}.get(part[2])
        lines = "\n".join(write() if write else columns(part[2], tables))
        return f"{part[1]}\n{lines.strip()}\n\n<!--end-->"

    return PART.sub(filled, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(generated(page), "utf-8", newline="\n")
