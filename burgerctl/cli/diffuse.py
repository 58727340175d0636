"""`forward` and `reverse`, which take the same flags."""

from collections.abc import Callable
from typing import Annotated

from typer import Argument, Option

from burgerctl.cli import options, streams
from burgerctl.cli import process_options as process
from burgerctl.cpus import available_cpus
from burgerctl.errors import UsageError
from burgerctl.formats.pictures import picture_format

_FEW = 10
_ENOUGH_FOR_A_PICTURE = 1000


def command(backwards: bool) -> Callable[..., None]:
    def diffuse(
        file: Annotated[
            str | None,
            Argument(help="Recipes to start from. Default: a pipe, or else the process's own start."),
        ] = None,
        space: process.Space = None,
        beta: Annotated[
            float | None,
            Option(metavar="X", help="The chance of a flip (0.025), or the rate for weights (0.25)."),
        ] = None,
        beta_end: process.BetaEnd = None,
        steps: process.Steps = None,
        time: process.Time = None,
        level: Annotated[
            float | None, Option(metavar="X", help="The share of the way to noise, from 0 to 1. Default: 1.")
        ] = None,
        data: process.Data = None,
        scale: process.Scale = None,
        model: process.Model = None,
        n: Annotated[
            str | None,
            Option(
                "--n", "-n", metavar="N", help="Trajectories. Default: one a record; or 10, and 1000 to plot."
            ),
        ] = None,
        path: Annotated[bool, Option("--path", help="Write every step, not only the last.")] = False,
        exact: Annotated[
            bool, Option("--exact", help="Write each step's exact distribution and entropy.")
        ] = False,
        entropy: Annotated[
            bool, Option("--entropy", help="Write each step's entropy over the trajectories.")
        ] = False,
        plot: options.Plot = None,
        output: options.Output = None,
        form: options.Format = None,
        seed: options.Seed = None,
        device: options.Device = "auto",
        threads: options.Threads = None,
        quiet: options.Quiet = False,
    ) -> None:
        out, picture = streams.target(output), picture_format(plot)
        kind, chosen = streams.choose_format(form, out, readable=False), options.seed(seed)
        count = options.count(n, _ENOUGH_FOR_A_PICTURE if picture or entropy else _FEW)
        length, scales = process.steps(steps), process.scales(scale)
        if level is not None and not 0 <= level <= 1:
            raise UsageError(f"--level takes a share from 0 to 1, not {level:g}")
        if exact:
            process.refuse(
                "does not go with --exact, which samples nothing", model=model, n=n, entropy=entropy
            )
        if model is not None:
            process.refuse(
                "is set by the model", beta=beta, beta_end=beta_end, time=time, data=data, scale=scale
            )
        file = "-" if file is None and data != "-" and streams.is_piped() else file
        streams.one_stdin(file, data)
        from burgerctl import problems
        from burgerctl.api import load
        from burgerctl.cli.diffuse_run import Run, read_starts
        from burgerctl.diffusions import Diffusion, ExactDiffusion
        from burgerctl.engine.devices import choose_device
        from burgerctl.learned_diffusion import LearnedDiffusion

        where = choose_device(device)
        given, which = read_starts(file, space, backwards, learned=model is not None)
        facts: dict[str, object] = {"seed": chosen, "device": where}
        diffusion: Diffusion
        if model is not None:
            loaded = load(model, device=device)
            diffusion, facts["model"] = LearnedDiffusion(loaded, which, length), loaded.hash
        else:
            problem = problems.Problem.of(which, problems.read_data(data), data, scales, where)
            diffusion = ExactDiffusion(problem, problems.process(which, beta, beta_end, length, time))
        run = Run(diffusion, backwards, given, level, kind, out, observed=bool(picture or entropy))
        how_many = count if given is None or n is not None else None
        if exact:
            run.exactly(count, 0 if seed is None else chosen, threads or available_cpus())
        else:
            if count:
                options.announce(facts, drawn=seed is None)
            run.sampled(how_many, chosen, threads or available_cpus(), path=path, entropy=entropy)
        if picture is not None:
            streams.emit([run.picture(picture, papers_data=not (model or data))], plot)

    return diffuse
