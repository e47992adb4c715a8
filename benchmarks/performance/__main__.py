"""Runs the benchmarks that are named, or all of them: python -m benchmarks.performance [NAME...]"""

import subprocess
import sys

NAMES = (
    "lockstep",
    "fleet",
    "crowd",
    "simulation",
    "verification",
    "startup",
    "year",
    "disk",
    "page",
    "imports",
    "report",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    # Each in a process of its own, so that none inherits another's memory or imports.
    if subprocess.call([sys.executable, "-m", f"benchmarks.performance.{name}"]):
        failed.append(name)
sys.exit(f"\nTargets missed in: {', '.join(failed)}" if failed else 0)
