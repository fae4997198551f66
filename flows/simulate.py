"""The flow that runs a simulation study."""

from __future__ import annotations

import logging
from pathlib import Path

from prefect import flow, task

from surveyblend.flows.workers import start_workers
from surveyblend.simulation.experiments import EXPERIMENTS
from surveyblend.simulation.figures import draw_figures
from surveyblend.simulation.saved_work import SavedWork, Span, chunk_spans
from surveyblend.simulation.summary import summarise
from surveyblend.tasks import LAST_TASK
from surveyblend.tasks.guard import PRIVATE
from surveyblend.tasks.simulate import simulate_chunk

log = logging.getLogger("surveyblend")


@task(name="summarise", task_run_name="summarise the replicates", tags=[LAST_TASK], **PRIVATE)
def _write_summary(saved: SavedWork, spans: list[Span], out: str) -> None:
    summary = summarise(saved.load(spans))
    summary.to_csv(Path(out) / "summary.csv", index=False)
    draw_figures(summary, Path(out))


@flow(name="surveyblend-simulate", flow_run_name="simulation {name}", persist_result=False)
def simulate(name: str, out: str, replicates: int, seed: int, workers: int = 1, scheduler: str | None = None) -> str:
    """Run the replicates that `out` does not hold yet, and summarise them all."""
    saved, spans = SavedWork(Path(out), name, seed), list(chunk_spans(replicates, EXPERIMENTS[name].chunk))
    wanted = [span for span in spans if not saved.has(span)]
    left = sum(stop - start for start, stop in wanted)
    log.info("Simulating %s replicates; %s are already saved", f"{left:,}", f"{replicates - left:,}")
    calls = [{"name": name, "seed": seed, "start": start, "stop": stop} for start, stop in wanted]
    with start_workers(workers if scheduler else min(workers, len(calls)), scheduler) as pool:
        for span, rows in zip(wanted, pool.map(simulate_chunk, calls, "Simulating"), strict=True):
            saved.save(span, rows)
    _write_summary(saved, spans, out)
    return out
