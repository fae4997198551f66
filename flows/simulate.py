"""The flow that runs a simulation study."""

from __future__ import annotations

import logging
from pathlib import Path

from prefect import flow

from surveyblend.flows.runtime.workers import require_one_kind, spans, start_workers
from surveyblend.simulation.saved_work import SavedWork
from surveyblend.simulation.studies import SIMULATIONS
from surveyblend.tasks.simulate import simulate_chunk, write_summary

log = logging.getLogger("surveyblend")


@flow(name="surveyblend-simulate", flow_run_name="simulation {name}", persist_result=False)
def simulate(name: str, out: str, replicates: int, seed: int, workers: int = 1, scheduler: str | None = None) -> str:
    """Run the replicates that `out` does not hold yet, and summarise them all."""
    require_one_kind(workers, scheduler)
    saved, chunks = SavedWork(Path(out), name, seed), spans(replicates, SIMULATIONS[name].chunk)
    wanted = [span for span in chunks if not saved.has(span)]
    left = sum(stop - start for start, stop in wanted)
    log.info("Simulating %s replicates; %s are already saved", f"{left:,}", f"{replicates - left:,}")
    calls = [{"name": name, "seed": seed, "start": start, "stop": stop} for start, stop in wanted]
    with start_workers(workers if scheduler else min(workers, len(calls)), scheduler) as pool:
        for span, rows in zip(wanted, pool.map(simulate_chunk, calls, "Simulating"), strict=True):
            saved.save(span, rows)
    write_summary(name, saved, chunks, out)
    return out
