"""Print the tables of the manual's measured figures: all of them, or those that are named."""

import sys
import traceback
from pkgutil import resolve_name

from benchmarks.harness.table import as_markdown

GROUPS = {
    "plane": "peers.contests:plane",
    "corner": "peers.contests:corner",
    "bracket": "peers.contests:bracket",
    "fine_bracket": "peers.contests:fine_bracket",
    "degrees": "peers.degrees:rows",
    "command_line": "speed.whole_runs:command_line",
    "two_ranks": "speed.whole_runs:two_ranks",
    "more_cells": "speed.whole_runs:more_cells",
    "compiling": "speed.whole_runs:compiling",
    "curved": "speed.curved:rows",
    "hot_spot": "accuracy.hot_spot:rows",
    "manufactured": "accuracy.manufactured:rows",
    "remeshing": "accuracy.remeshing:rows",
    "estimator": "speed.estimator:rows",
    "arithmetic": "speed.arithmetic:rows",
    "start_up": "speed.start_up:rows",
    "reuse": "speed.reuse:rows",
    "quantities": "speed.quantities:rows",
    "newton": "speed.newton:rows",
    "scale": "speed.scale:rows",
}

if unknown := set(sys.argv[1:]) - set(GROUPS):
    sys.exit(f"There is no benchmark {min(unknown)}. Choose from {', '.join(GROUPS)}.")
failed = []
for name in sys.argv[1:] or GROUPS:
    print(f"\n## {name}\n", flush=True)
    try:
        print(as_markdown(resolve_name(f"benchmarks.{GROUPS[name]}")()), flush=True)
    except Exception:  # The whole run is long, so one failure does not cost the other tables.
        traceback.print_exc()
        failed.append(name)
if failed:
    sys.exit(f"These benchmarks failed: {', '.join(failed)}.")
