"""The layout of --help. typer's own changes from release to release, and shows Python's types."""

from collections import defaultdict
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup


def _placeholder(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())


def _row(parameter: Any) -> tuple[str, str]:
    text = parameter.help or ""
    if isinstance(parameter, TyperArgument):
        return _placeholder(parameter), text
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names, text
    default = "" if parameter.default in (None, "") else f" By default {parameter.default}."
    return f"{names} {_placeholder(parameter)}", text + default


def _write_help(command: Any, ctx: Any, formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for name, each in getattr(command, "commands", {}).items():
        sections[each.rich_help_panel].append((name, each.help))
    for parameter in command.get_params(ctx):
        usual = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
        sections[getattr(parameter, "rich_help_panel", None) or usual].append(_row(parameter))
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows)
    command.format_epilog(ctx, formatter)


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [p for p in self.params if isinstance(p, TyperArgument)]
        names = [_placeholder(p) if p.required else f"[{_placeholder(p)}]" for p in arguments]
        return ["[OPTIONS]", *names]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)


class PlainGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter)
