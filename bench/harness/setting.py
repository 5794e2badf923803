"""Describes the hardware, versions and data that figures were measured with."""

import os
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

from .inputs import Inputs
from .measure import Machine

PEER_PACKAGES = ("sedonadb", "duckdb", "geopandas", "shapely", "scipy", "scikit-learn", "faiss-cpu")


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.machine()


def build(binary: Path) -> str:
    """The commit and the Go release that the binary says it was built from."""
    info = subprocess.run(["go", "version", "-m", binary], capture_output=True, text=True).stdout
    commit, go = re.search(r"vcs\.revision=(\w{10})", info), re.search(r": (go\S+)", info)
    changes = " with changes" if "vcs.modified=true" in info else ""
    stamp = f"commit {commit[1]}{changes}, " if commit else ""
    return f"{stamp}built with {go[1] if go else 'Go'}"


def describe(machine: Machine, inputs: Inputs) -> dict[str, str]:
    gibibytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    packages = [f"{name} {version(name)}" for name in (*PEER_PACKAGES, "pyarrow", "numpy")]
    return {
        "Hardware": f"{processor()}, {machine.cores} cores, {gibibytes:.0f} GiB, "
        f"{platform.system()} on {platform.machine()}",
        "nearjoin": build(machine.binary),
        "Peers": ", ".join([*packages, f"Python {platform.python_version()}"]),
        "Data": f"{inputs.distribution}, centres from {inputs.centres.name}, "
        f"scale {inputs.scale:g}, seed {inputs.seed}",
    }
