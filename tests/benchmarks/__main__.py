"""`python -m tests.benchmarks [PART ...]` runs the parts named, or all. docs/performance.md has their figures."""

import subprocess
import sys

PARTS = (
    "formulas",
    "curves",
    "large_models",
    "imports",
    "generated",
    "processes",
    "simulation",
    "records",
    "several_clocks",
)

unknown = [part for part in sys.argv[1:] if part not in PARTS]
if unknown:
    sys.exit(f"There is no part named {unknown[0]!r}. The parts are: {', '.join(PARTS)}.")
# A process for each, so that no part finds another's caches or counts its memory.
for part in sys.argv[1:] or PARTS:
    print(f"\n## {part}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"tests.benchmarks.{part}"], check=False)
