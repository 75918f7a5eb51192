"""The entry point: the list of commands, and exit statuses."""

import gc
import os
import sys
from typing import Annotated

import typer

import bgsmtr_dask
from bgsmtr_dask.cli import fit, heritability, ingest, report, results, run, simulate, stores, study, tune
from bgsmtr_dask.cli.signals import stoppable
from bgsmtr_dask.cluster.keeper import allow_fork
from bgsmtr_dask.cluster.memory import reuse_freed_memory
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import printable

# At Python's usual 700, looking for garbage takes an eighth of the time of the imports.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

_COMMANDS = (
    run.run,
    simulate.demo,
    simulate.simulate,
    ingest.ingest,
    fit.fit,
    results.summary,
    results.select,
    tune.tune,
    tune.compare,
    study.calibrate,
    study.study,
    results.predict,
    heritability.heritability,
    report.report,
    stores.info,
)
for command in _COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bgsmtr-dask {bgsmtr_dask.__version__}")
        raise typer.Exit


@app.callback()
def _bgsmtr(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find which genetic variants act on which brain regions."""


def main() -> None:
    # Parallelism comes from workers. Set before NumPy loads, this spares it starting idle threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    reuse_freed_memory()
    allow_fork()
    try:
        with stoppable():
            app(prog_name="bgsmtr")
    except BgsmtrError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except MemoryError as error:
        cure = "Allow more (ulimit, or the job's request), then run the same command again."
        print(f"Error: Out of memory. {f'{error}. ' if str(error) else ''}{cure}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # spares the exit a search for garbage among all modules
