"""Run the commands and Python of pages of the manual, in order, with token fits.

A fence with a title is written to that file. The reader's own files come from `stand_ins.py`.

Usage: run_manual.py PAGE.md ...
"""

import contextlib
import io
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

from stand_ins import supply_files_named_in
from token_fits import shorten_every_fit

import malariafit as mf
from malariafit import cli

FENCE = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
RUN_BY_MAKE = ("make", "pip", ".")  # `make test-long` runs `make fit` and `make package`
# Without the second, Dask serves its pages on every interface, even with --no-dashboard.
ON_LOOPBACK = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0"


def start_in_background(words: list[str], background: contextlib.ExitStack) -> None:
    if ON_LOOPBACK not in shlex.join(words):
        raise RuntimeError(f"Only loopback may be used: {shlex.join(words)}")
    program = Path(sys.executable).with_name(words[0])
    process = subprocess.Popen([program, *words[1:]], stderr=subprocess.DEVNULL)
    background.enter_context(process)
    background.callback(process.send_signal, signal.SIGINT)


def run_command(words: list[str]) -> None:
    if words[0] != "malariafit":
        raise RuntimeError(f"Cannot run: {shlex.join(words)}")
    supply_files_named_in(words)
    try:
        cli.main(words[1:])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"Status {stop.code} from: {shlex.join(words)}") from None


def run_page(markdown: str, background: contextlib.ExitStack) -> None:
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
                if words[-1:] == ["&"]:
                    start_in_background(words[:-1], background)
                elif words and words[0] not in RUN_BY_MAKE:
                    run_command(words)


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
                contextlib.ExitStack() as background,
            ):
                run_page(markdown, background)
            print(f"{page} ran in {time.process_time() - started:.0f} CPU s", flush=True)
        except Exception:
            print(printed.getvalue()[-1500:], traceback.format_exc(-3), sep="\n", file=sys.stderr)
            failed.append(str(page))
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
