"""Outside programs that tests and benchmarks compare against or drive."""

import json
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

R_PRELUDE = """
arguments <- commandArgs(TRUE)
invisible(list2env(jsonlite::fromJSON(arguments[1]), globalenv()))
# The least CPU time of one call of f, over three rounds of at least 0.3 seconds each.
seconds <- function(f) min(replicate(3, {
  calls <- 0
  start <- sum(proc.time()[1:2])
  repeat {
    f()
    calls <- calls + 1
    spent <- sum(proc.time()[1:2]) - start
    if (spent >= 0.3) break
  }
  spent / calls
}))
"""


@cache
def available(program):
    """Whether a program is on the PATH or, for "R:name", an R package is installed."""
    if not program.startswith("R:"):
        return shutil.which(program) is not None
    probe = f"quit(status = !all(c('jsonlite', '{program[2:]}') %in% .packages(TRUE)))"
    return available("Rscript") and subprocess.run(["Rscript", "-e", probe]).returncode == 0


def run_r(code, **data):
    """Run R code with `data` as its variables. Its last value, a list, comes back as arrays."""
    with tempfile.TemporaryDirectory() as folder:
        script, given, answer = (Path(folder, name) for name in ("run.R", "in.json", "out.json"))
        given.write_text(json.dumps({key: np.asarray(v).tolist() for key, v in data.items()}))
        script.write_text(
            f"{R_PRELUDE}\nanswer <- {{\n{code}\n}}\n"
            "jsonlite::write_json(answer, arguments[2], digits = I(17), auto_unbox = TRUE)\n"
        )
        done = subprocess.run(["Rscript", script, given, answer], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"R failed:\n{done.stderr}")
        return {key: np.asarray(value) for key, value in json.loads(answer.read_text()).items()}


COMMAND = [sys.executable, "-m", "simstudy"]


def run_cli(*arguments, cwd, check=True, env=None):
    """Run the simstudy command in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    if check and done.returncode:
        raise AssertionError(f"exit status {done.returncode}\n{done.stdout}\n{done.stderr}")
    return done
