"""The entry point: the list of commands, and exit statuses."""

import os
import signal
import sys
from typing import Annotated

import typer

import bgsmtr_dask
from bgsmtr_dask.cli import fit, ingest, results, simulate, stores
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for command in (simulate.demo, simulate.simulate, ingest.ingest, fit.fit, results.summary, results.select, stores.info):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bgsmtr-dask {bgsmtr_dask.__version__}")
        raise typer.Exit


@app.callback()
def _bgsmtr(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find which genetic variants act on which brain regions."""


def main() -> None:
    # Parallelism comes from workers. Set before NumPy loads, this spares it starting idle threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch system's polite stop is handled as Ctrl-C is: workers end, and the store's claim is released.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="bgsmtr")
    except BgsmtrError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == 128 + signal.SIGINT:
            print("Stopped. The same command again goes on from where it was.", file=sys.stderr)
        raise
