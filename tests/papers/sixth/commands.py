"""Runs each line of its input as a command, and answers with a line of JSON."""

import contextlib
import io
import json
import sys

from malariafit.cli import main

for line in sys.stdin:
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            main(line.split())
        except SystemExit as stop:
            status = stop.code
    print(json.dumps([status, out.getvalue(), errors.getvalue()]), flush=True)
