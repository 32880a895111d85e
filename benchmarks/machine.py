"""The hardware and the versions on which figures were measured."""

import os
import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import formulations as fm

_LIBRARIES = ("casadi", "numpy", "scipy", "pandas", "pyomo", "cyipopt")
_BANNER = "import casadi as ca; x = ca.SX.sym('x'); ca.nlpsol('s', 'ipopt', {'x': x, 'f': x * x})()"
_CYIPOPT = "import cyipopt; print('Ipopt version', '.'.join(map(str, cyipopt.IPOPT_VERSION)))"


def describe() -> dict[str, str]:
    memory = system_fact("meminfo", "MemTotal")
    return {
        "processor": system_fact("cpuinfo", "model name") or platform.processor() or platform.machine(),
        "cores": str(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()),
        "memory": f"{int(memory.split()[0]) * 1024 / 1e9:.1f} GB" if memory else "unknown",
        "system": f"{platform.system()} {platform.machine()}",
        "Python": platform.python_version(),
        "epq-formulations": fm.__version__,
        **{name: _version(name) for name in _LIBRARIES},
        "IPOPT in CasADi": _ipopt_version(_BANNER),
        "IPOPT in cyipopt": _ipopt_version(_CYIPOPT),
    }


def system_fact(file: str, name: str) -> str | None:
    """An entry of a file under /proc, where the system has one."""
    path = Path("/proc") / file
    found = re.search(rf"^{name}\s*:\s*(.+)$", path.read_text(), re.MULTILINE) if path.exists() else None
    return found[1] if found else None


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def _ipopt_version(script: str) -> str:
    """CasADi tells it only in the solver's log, which a child process keeps off our output."""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    found = re.search(r"Ipopt version (\d+(?:\.\d+)+)", printed)
    return found[1] if found else "not found"
