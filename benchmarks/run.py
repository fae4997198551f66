"""Measures each speed and memory target: `make benchmark`, or `make benchmark ARGS="estimate startup"` for some."""

from __future__ import annotations

import os
import platform
import sys

import choosing
import commands
import drafting
import in_process
import peers
import release
import small_areas

BENCHMARKS = {
    each.__name__: each
    for each in (
        *(in_process.estimate, in_process.scaling, in_process.memory, in_process.bootstrap, release.release),
        *(in_process.anchored, in_process.waves, in_process.matching, choosing.nonprobsvy),
        *(small_areas.glmer, small_areas.areas),
        *(
            drafting.init,
            commands.startup,
            commands.preview,
            commands.demo,
            commands.orchestration,
            commands.simulation,
        ),
    )
}
NEED_REAL_DATA = ("bootstrap", "preview", "nonprobsvy", "glmer")


def main(chosen: list[str]) -> None:
    if unknown := set(chosen) - {*BENCHMARKS, "peers"}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}, peers.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in chosen or [*BENCHMARKS, "peers"]:
        if name == "peers":
            peers.compare()
        elif name in NEED_REAL_DATA and not in_process.JOBS.exists():
            print(f"{name}: not run, as {in_process.JOBS.parent} is absent")
        else:
            for what, measured, figure, limit in BENCHMARKS[name]():
                verdict = "met" if figure <= limit else "MISSED"
                print(f"{what:54} {figure:6.2f}  target {limit:<5.3g} {verdict:6} {measured}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
