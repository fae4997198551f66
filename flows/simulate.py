"""The flow that runs a simulation study.

The replicates are run in chunks, one task for each. Every chunk is saved when it is done, so an interrupted study can
carry on.
"""

from __future__ import annotations

import logging
from pathlib import Path

from prefect import flow

from surveyblend.flows.runtime.workers import require_workers_or_scheduler, spans, start_workers
from surveyblend.simulation.saved_work import SavedWork
from surveyblend.simulation.studies import SIMULATIONS
from surveyblend.tasks.simulate import simulate_chunk, write_summary

log = logging.getLogger("surveyblend")


@flow(name="surveyblend-simulate", flow_run_name="simulation {name}", persist_result=False)
def simulate(name: str, out: str, replicates: int, seed: int, workers: int = 1, scheduler: str | None = None) -> str:
    """Run the replicates that `out` does not hold yet, and summarise them all."""
    require_workers_or_scheduler(workers, scheduler)
    saved = SavedWork(Path(out), name, seed)
    chunks = spans(replicates, SIMULATIONS[name].chunk)

    chunks_to_run = [chunk for chunk in chunks if not saved.has(chunk)]
    replicates_to_run = sum(stop - start for start, stop in chunks_to_run)
    replicates_saved = replicates - replicates_to_run
    log.info("Simulating %s replicates; %s are already saved", f"{replicates_to_run:,}", f"{replicates_saved:,}")

    calls = [{"name": name, "seed": seed, "start": start, "stop": stop} for start, stop in chunks_to_run]
    with start_workers(min(workers, len(calls)), scheduler) as pool:
        results = pool.map(simulate_chunk, calls, activity="Simulating")
        for chunk, rows in zip(chunks_to_run, results, strict=True):
            saved.save(chunk, rows)

    write_summary(name, saved, chunks, out)
    return out
