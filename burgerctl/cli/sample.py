import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from burgerctl.cli import console, options, streams
from burgerctl.counts import parse_number
from burgerctl.errors import UsageError
from burgerctl.formats.output import is_special

if TYPE_CHECKING:
    from burgerctl.formats.writing import Piece
    from burgerctl.orders import Order

log = logging.getLogger(__name__)

_FEW = 4
_MOST_CARDS = 12


def sample(
    n: Annotated[
        str | None,
        Option(
            "--n", "-n", metavar="N", help=f"How many, such as 1e6. Default: {_FEW}, or one a partial recipe."
        ),
    ] = None,
    model: Annotated[str, Option(metavar="DIR|NAME", help="A folder, or burger or burger-paper.")] = "burger",
    require: Annotated[
        list[str] | None,
        Option("--with", metavar="NAME[=X]", help="Require an ingredient, or this much of it. Repeatable."),
    ] = None,
    without: Annotated[
        list[str] | None, Option(metavar="NAME", help="Rule an ingredient out. Repeatable.")
    ] = None,
    total: Annotated[
        str | None,
        Option(metavar="[NAME=]X", help="Scale each recipe to this sum, or to this much of a property."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="'NAME<=X'", help="Bound an amount or a property, after scaling; also >=. Repeatable."
        ),
    ] = None,
    properties: options.Properties = None,
    target: Annotated[
        list[str] | None,
        Option(metavar="NAME=X", help="Aim at a property that was a --condition in training. Repeatable."),
    ] = None,
    guidance: Annotated[
        float | None,
        Option(metavar="X", help="The pull of --target; 1 is the plain conditional. Default: 2."),
    ] = None,
    complete: Annotated[
        str | None, Option(metavar="FILE|-", help="Fill in the missing amounts of these partial recipes.")
    ] = None,
    add_ingredients: Annotated[
        bool, Option("--add-ingredients", help="Let --complete add ingredients too.")
    ] = False,
    masks_only: Annotated[bool, Option("--masks-only", help="Ingredient lists, without amounts.")] = False,
    output: options.Output = None,
    form: options.Format = None,
    shard: options.ShardText = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with an interrupted -o FILE, if there is one.")
    ] = False,
    seed: options.Seed = None,
    device: options.Device = "auto",
    precision: Annotated[
        str, Option(metavar="NAME", help="auto takes bfloat16 where the processor has it; or float32.")
    ] = "auto",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Generate recipes, freely or to a brief."""
    path, count, part = streams.target(output), options.count(n, _FEW), options.shard(shard, seed)
    kind, chosen = streams.choose_format(form, path, readable=True), options.seed(seed)
    if resume and (path is None or kind == "table" or is_special(path)):
        raise UsageError("--resume needs -o with a .jsonl, .csv or .safetensors file")
    if add_ingredients and complete is None:
        raise UsageError("--add-ingredients goes with --complete")
    streams.one_stdin(complete, *(properties or ()))
    from burgerctl.api import load
    from burgerctl.brief import Brief
    from burgerctl.formats.journal import earlier_run
    from burgerctl.orders import Order, read_partial
    from burgerctl.sampling import Sampler

    brief = Brief(
        require=options.assignments(require or (), "--with"),
        exclude=without or (),
        total=_total(total),
        where=where or (),
        targets=options.numbers(target or (), "--target"),
        guidance=guidance,
        properties=properties or (),
    )
    if resume and path and seed is None:
        chosen = (earlier_run(path) or {}).get("seed", chosen)
    loaded = load(model, device=device, precision=precision)
    sampler = Sampler(loaded, brief, chosen, masks_only=masks_only, threads=threads)
    partial = None if complete is None else read_partial(complete)
    count = len(partial) if partial is not None and n is None else count
    order = Order(sampler, count, *part.span(count), partial, add_ingredients)
    if count:
        facts = {"seed": chosen, "device": loaded.device, "model": loaded.hash}
        facts |= ({"shard": part} if shard else {}) | ({"output": path} if path else {})
        options.announce(facts, drawn=seed is None)
    if kind == "table":
        _show(order, path, everything=form is not None)
    else:
        _write(order, kind, path, resume, with_header=part.number == 0 and (count > 0 or path is not None))


def _total(text: str | None) -> float | tuple[str, float] | None:
    if text is None:
        return None
    name, equals, value = text.rpartition("=")
    return (name, parse_number(value, "--total")) if equals else parse_number(value, "--total")


def _show(order: "Order", path: Path | None, everything: bool) -> None:
    from burgerctl.cli.cards import cards

    stop = order.stop if everything else min(order.stop, order.start + _MOST_CARDS)
    streams.emit(cards(order.batches(order.start, stop, list), order.sampler.model.unit, path), path)
    if stop < order.stop:
        log.info("these are the first %d; redirect the output or use -o for all of them", _MOST_CARDS)


def _write(order: "Order", kind: str, path: Path | None, resume: bool, with_header: bool) -> None:
    from burgerctl.formats.writing import SampleFormat

    model = order.sampler.model
    writer = SampleFormat(kind, model.ingredients, model.unit, order.keys)
    header = writer.header() if with_header else b""
    shown = path is not None or not sys.stdout.isatty()
    with console.Progress("recipes", order.stop - order.start, shown=shown) as progress:

        def pieces(done: int) -> Iterator["Piece"]:
            for piece in order.batches(order.start + done, order.stop, writer.piece):
                yield piece
                progress.update(done := done + piece[1])

        if path is None or is_special(path):
            streams.emit(writer.stream(pieces(0), header), path)
        else:
            writer.write(path, pieces, header, order.fingerprint | {"format": kind}, resume)
