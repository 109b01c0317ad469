"""Run the commands and Python of pages of the manual, in order, with token fits.

A fence with a title is written to that file. The reader's own files come from `stand_ins.py`, and
a Dask scheduler is one on loopback. Lines that run other programs, such as pip, are left out.

Usage: run_manual.py PAGE.md ...
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
import time
import traceback
from pathlib import Path

import distributed
from stand_ins import supply_files_named_in
from token_fits import shorten_every_fit

import malariafit as mf
from malariafit import cli

FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
OTHER_PROGRAMS = ("make", "pip", "dask", ".")
LOOPBACK = "127.0.0.1"


def run_command(words: list[str], clusters: contextlib.ExitStack) -> None:
    if words[0] != "malariafit":
        raise RuntimeError(f"Cannot run: {shlex.join(words)}")
    supply_files_named_in(words)
    if "--scheduler" in words:
        address = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}
        cluster = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            scheduler_kwargs={"dashboard": False},
            **address,
        )
        words[words.index("--scheduler") + 1] = clusters.enter_context(cluster).scheduler_address
    try:
        cli.main(words[1:])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"Status {stop.code} from: {shlex.join(words)}") from None


def run_page(markdown: str, clusters: contextlib.ExitStack) -> None:
    fences, names = FENCE.findall(markdown), {"mf": mf}
    for _, title, text in fences:
        if title:
            Path(title).write_text(text, encoding="utf-8")
    for language, _, text in fences:
        if language == "python":
            supply_files_named_in(re.findall(r'"(.+?)"', text))
            exec(text, names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words and words[0] not in OTHER_PROGRAMS:
                    run_command(words, clusters)


def main() -> None:
    shorten_every_fit()
    failed = []
    for page in map(Path, sys.argv[1:]):
        markdown, started, printed = page.read_text("utf-8"), time.process_time(), io.StringIO()
        try:
            with (
                tempfile.TemporaryDirectory() as folder,
                contextlib.chdir(folder),
                contextlib.redirect_stdout(printed),
                contextlib.redirect_stderr(printed),
                contextlib.ExitStack() as clusters,
            ):
                run_page(markdown, clusters)
            print(f"{page} ran in {time.process_time() - started:.0f} CPU s", flush=True)
        except Exception:
            print(printed.getvalue()[-1500:], traceback.format_exc(-3), sep="\n", file=sys.stderr)
            failed.append(str(page))
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
