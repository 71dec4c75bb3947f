"""Outside programs that tests and benchmarks compare against or drive."""

import json
import os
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
# The least CPU time of one call of f, over three rounds of at least 0.15 seconds each.
# If a call takes over two seconds, one round is enough.
seconds <- function(f) {
  least <- Inf
  for (round in 1:3) {
    calls <- 0
    start <- sum(proc.time()[1:2])
    repeat {
      f()
      calls <- calls + 1
      spent <- sum(proc.time()[1:2]) - start
      if (spent >= 0.15) break
    }
    least <- min(least, spent / calls)
    if (least > 2) break
  }
  least
}
"""


def rscript(package):
    """The R for a package. A variable such as $GLMNET_RSCRIPT names one that is not on the PATH."""
    return os.environ.get(f"{package.upper()}_RSCRIPT", "Rscript") if package else "Rscript"


@cache
def available(program):
    """Whether a program is on the PATH or, for "R:name", an R package is installed."""
    if not program.startswith("R:"):
        return shutil.which(program) is not None
    package = program.removeprefix("R:")
    probe = f"quit(status = !all(c('jsonlite', '{package}') %in% .packages(TRUE)))"
    r = rscript(package)
    return available(r) and subprocess.run([r, "-e", probe]).returncode == 0


def run_r(code, package=None, /, **data):
    """Run R code with `data` as its variables. Its last value, a list, comes back as arrays.

    If a `package` is given, `rscript` decides which R runs it.
    """
    with tempfile.TemporaryDirectory() as folder:
        script, given, answer = (Path(folder, name) for name in ("run.R", "in.json", "out.json"))
        given.write_text(json.dumps({key: np.asarray(v).tolist() for key, v in data.items()}))
        script.write_text(
            f"{R_PRELUDE}\nanswer <- {{\n{code}\n}}\n"
            "jsonlite::write_json(answer, arguments[2], digits = I(17), auto_unbox = TRUE)\n"
        )
        command = [rscript(package), script, given, answer]
        done = subprocess.run(command, capture_output=True, text=True)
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
