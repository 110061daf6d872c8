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

from capture import ComparisonError

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
C_FLAGS = ["-O3", "-march=native", "-ffast-math", "-flto", "-Wall", "-Wextra"]
# libfec is linked by its archive's name, since conda-forge's liquid-dsp brings a libfec.so that is another library.
LIBFEC = "-l:libfec.a"


@dataclass(frozen=True)
class Tools:
    headwater: Path
    receiver: Path
    reed_solomon: Path
    gnuradio_python: str


def print_progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(*command: str | Path) -> str:
    """Runs a command in the project's root, and returns its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise ComparisonError(f"`{shlex.join(words)}` ended with status {done.returncode}:\n{done.stderr.strip()}")
    return done.stdout


def run_for_json(*command: str | Path) -> Any:
    """Runs a command, and parses the last line that it prints."""
    return json.loads(run(*command).splitlines()[-1])


def run_for_cpu_s(*command: str | Path) -> float:
    """Runs a command, and returns the user and system time of its whole process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*command)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def succeeds(*command: str | Path) -> bool:
    try:
        run(*command)
    except (ComparisonError, OSError):
        return False
    return True


def find_gnuradio_python() -> str | None:
    """A Python that can import GNU Radio. A distribution's GNU Radio is visible only to that distribution's Python."""
    pythons = (sys.executable, "/usr/bin/python3")
    return next((python for python in pythons if succeeds(python, "-c", "import gnuradio.digital")), None)


def build_headwater() -> Path:
    print_progress("building headwater")
    messages = run("cargo", "build", "--release", "-p", "headwater", "--message-format=json")
    programs = [message.get("executable") for message in map(json.loads, messages.splitlines())]
    return next(Path(program) for program in programs if program and Path(program).name == "headwater")


def prepare(headwater: Path | None, work_dir: Path) -> Tools:
    """Builds the programs. If any prerequisites are missing, the error lists them all."""
    liquid = Path(os.environ.get("LIQUID_PREFIX", ROOT / "target/peers/liquid")).resolve()
    libraries = [liquid / "lib/libliquid.so", liquid / "lib/libfftw3f.so"]
    install_liquid = ["micromamba", "create", "-y", "-p", str(liquid), "-c", "conda-forge", "liquid-dsp=1.6"]
    if not liquid.exists() and shutil.which("micromamba"):
        print_progress(f"installing conda-forge's liquid-dsp in {liquid}")
        run(*install_liquid)
    python = find_gnuradio_python()
    # Each key is the advice to give if its value is false.
    prerequisites = {
        f"{headwater}: --headwater must name a program": headwater is None or shutil.which(headwater),
        "cargo: install Rust, as with rustup": shutil.which("cargo"),
        "gcc: apt install gcc libc6-dev": shutil.which("gcc"),
        "libfec: apt install libfec-dev": succeeds("gcc", "-shared", LIBFEC, "-o", work_dir / "probe.so"),
        "GNU Radio: apt install gnuradio": python,
        f"liquid-dsp: install micromamba, then {shlex.join(install_liquid)}": all(map(Path.exists, libraries)),
    }
    if python is None or not all(prerequisites.values()):
        raise ComparisonError("missing:" + "".join(f"\n  {advice}" for advice, met in prerequisites.items() if not met))

    print_progress("building the peers")
    receiver = work_dir / "receiver"
    reed_solomon = work_dir / "reed_solomon"
    # liquid-dsp's headers come last, so that fec.h is the system's.
    with_liquid: list[str | Path] = ["-idirafter", liquid / "include", *libraries, f"-Wl,-rpath,{liquid / 'lib'}"]
    run("gcc", *C_FLAGS, *sorted(HERE.glob("liquid/*.c")), *with_liquid, LIBFEC, "-lm", "-o", receiver)
    run("gcc", *C_FLAGS, HERE / "reed_solomon.c", LIBFEC, "-o", reed_solomon)
    return Tools(headwater or build_headwater(), receiver, reed_solomon, python)
