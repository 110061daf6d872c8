"""Finds, builds and runs the programs that are compared."""

import json
import os
import resource
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from capture import Failure

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
C_FLAGS = ["-O3", "-march=native", "-ffast-math", "-flto", "-Wall", "-Wextra"]
# By the archive's name, since conda-forge's liquid-dsp brings a libfec.so that is another library.
LIBFEC = "-l:libfec.a"


@dataclass(frozen=True)
class Tools:
    headwater: Path
    receiver: Path
    reed_solomon: Path
    gnuradio_python: str


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(*command: str | Path) -> str:
    """Runs a command in the project's root, and returns its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise Failure(f"`{shlex.join(words)}` ended with status {done.returncode}:\n{done.stderr.strip()}")
    return done.stdout


def run_for_json(*command: str | Path) -> Any:
    """The last line that a command prints."""
    return json.loads(run(*command).splitlines()[-1])


def run_for_cpu_s(*command: str | Path) -> float:
    """The user and system time of a whole process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def works(*command: str | Path) -> bool:
    try:
        run(*command)
    except (Failure, OSError):
        return False
    return True


def find_gnuradio() -> str | None:
    """A distribution's GNU Radio is visible only to that distribution's Python."""
    pythons = (sys.executable, "/usr/bin/python3")
    return next((python for python in pythons if works(python, "-c", "import gnuradio.digital")), None)


def build_headwater() -> Path:
    say("building headwater")
    messages = run("cargo", "build", "--release", "-p", "headwater", "--message-format=json")
    programs = [message.get("executable") for message in map(json.loads, messages.splitlines())]
    return next(Path(program) for program in programs if program and Path(program).name == "headwater")


def prepare(headwater: Path | None, work: Path) -> Tools:
    """Names everything that is missing at once, or else builds the programs."""
    liquid = Path(os.environ.get("LIQUID_PREFIX", ROOT / "target/peers/liquid")).resolve()
    libraries = [liquid / "lib/libliquid.so", liquid / "lib/libfftw3f.so"]
    install_liquid = ["micromamba", "create", "-y", "-p", str(liquid), "-c", "conda-forge", "liquid-dsp=1.6"]
    if not liquid.exists() and shutil.which("micromamba"):
        say(f"installing conda-forge's liquid-dsp in {liquid}")
        run(*install_liquid)
    python = find_gnuradio()
    needs = {
        f"{headwater}: --headwater must name a program": headwater is None or shutil.which(headwater),
        "cargo: install Rust, as with rustup": shutil.which("cargo"),
        "gcc: apt install gcc libc6-dev": shutil.which("gcc"),
        "libfec: apt install libfec-dev": works("gcc", "-shared", LIBFEC, "-o", work / "probe.so"),
        "GNU Radio: apt install gnuradio": python,
        f"liquid-dsp: install micromamba, then {shlex.join(install_liquid)}": all(map(Path.exists, libraries)),
    }
    if python is None or not all(needs.values()):
        raise Failure("missing:" + "".join(f"\n  {advice}" for advice, met in needs.items() if not met))

    say("building the peers")
    receiver, reed_solomon = work / "receiver", work / "reed_solomon"
    # Its headers come last, so that fec.h is the system's.
    with_liquid: list[str | Path] = ["-idirafter", liquid / "include", *libraries, f"-Wl,-rpath,{liquid / 'lib'}"]
    run("gcc", *C_FLAGS, *sorted(HERE.glob("liquid/*.c")), *with_liquid, LIBFEC, "-lm", "-o", receiver)
    run("gcc", *C_FLAGS, HERE / "reed_solomon.c", LIBFEC, "-o", reed_solomon)
    return Tools(headwater or build_headwater(), receiver, reed_solomon, python)
