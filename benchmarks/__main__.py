"""Print the tables of docs/reference/performance.md: all of them, or those that are named."""

import sys
import traceback
from pkgutil import resolve_name

from benchmarks.table import as_markdown

GROUPS = {
    "plane": "peers:plane",
    "corner": "peers:corner",
    "bracket": "peers:bracket",
    "fine_bracket": "peers:fine_bracket",
    "degrees": "degrees:rows",
    "command_line": "whole_runs:command_line",
    "two_ranks": "whole_runs:two_ranks",
    "more_cells": "whole_runs:more_cells",
    "compiling": "whole_runs:compiling",
    "curved": "curved:rows",
    "hot_spot": "hot_spot:rows",
    "estimator": "estimator:rows",
    "arithmetic": "arithmetic:rows",
    "start_up": "start_up:rows",
    "reuse": "reuse:rows",
    "quantities": "quantities:rows",
    "newton": "newton:rows",
    "scale": "scale:rows",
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
