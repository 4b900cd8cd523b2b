"""The flags of the declared options, and the arguments that several commands share."""

import logging
from collections.abc import Callable, Collection
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from fewpass.core.option_declaration import Option, Options, Section

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Files, folders, globs, or s3:// and gs:// URLs."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def _silence_logs(is_quiet: bool) -> bool:
    if is_quiet:
        logging.getLogger("fewpass").setLevel(logging.ERROR)
    return is_quiet


Quiet = Annotated[
    bool,
    typer.Option("--quiet", "-q", callback=_silence_logs, help="Show no progress and no warnings."),
]

_Command = TypeVar("_Command", bound=Callable[..., None])


def of(*classes: type[Options], without: Collection[str] = ()) -> Callable[[_Command], _Command]:
    """Give a command a flag for each option of these classes. Its `**options` gets the values."""

    def add_flags(command: _Command) -> _Command:
        own = dict(signature(command).parameters)
        del own["options"]
        added = [
            _parameter(each)
            for options in classes
            for each in options.declared()
            if each.flags != () and each.name not in (*own, *without)
        ]
        vars(command)["__signature__"] = Signature([*own.values(), *added])
        command.__annotations__ |= {each.name: each.annotation for each in added}
        return command

    return add_flags


def split_at_commas(values: list[str] | None) -> list[str]:
    """Make `--by a,b --by c` the same as `--by a --by b --by c`."""
    return [item for value in values or () for item in value.split(",")]


def _parameter(option: Option) -> Parameter:
    kind = next(each for each in (str, bool, float, int) if each in option.types)
    has_opposite = kind is bool and option.default is None
    flag = typer.Option(
        *option.flags or [option.flag + has_opposite * f"/--no-{option.flag[2:]}"],
        metavar=option.metavar,
        help=option.help + (" Repeat the flag to add more." if option.repeatable else ""),
        callback=split_at_commas if str(option.metavar).endswith(",...") else None,
        rich_help_panel=option.section,
    )
    default = None if option.default == () else option.default  # Typer would make text of ().
    annotation: Any = Annotated[(list[str] if option.repeatable else kind) | None, flag]
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


class Sectioned(TyperCommand):
    """Lists flags under their sections. Typer does so only through rich, which is slow to load."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A repeated `--by` adds up, so a repeated `--src` is probably meant to add up too."""
        given = [argument.partition("=")[0] for argument in args]
        rest = super().parse_args(ctx, args)
        for flag in (each for each in ("--src", "--dst") if given.count(each) > 1):
            message = "Only the last %s counts. For an id in several parts, write %s A,B."
            logging.getLogger(__name__).warning(message, flag, flag)
        return rest

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {title: [] for title in ("Arguments", "Options", *Section)}
        for each in self.get_params(ctx):
            title = "Arguments" if each.param_type_name == "argument" else "Options"
            if record := each.get_help_record(ctx):
                sections[getattr(each, "rich_help_panel", None) or title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


class PassesOptionsToBeam(Sectioned):
    """Sets aside what follows `--`, which would otherwise be taken for more inputs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        are_inputs = args[cut + 1 :] and not args[cut + 1].startswith("--")
        if are_inputs and ctx.command.name != "match":  # As in `convert -o a.avro -- -a.csv`.
            cut = len(args)
        ctx.meta["beam_args"] = tuple(args[cut + 1 :])
        return super().parse_args(ctx, args[:cut])


def beam_arguments(context: typer.Context) -> dict[str, Any]:
    """The option `beam_args`, as `PassesOptionsToBeam` has found it."""
    return {"beam_args": context.meta.get("beam_args", ())}
