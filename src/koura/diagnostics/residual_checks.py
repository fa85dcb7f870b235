"""A fit's residual diagnostics, as tables and in its summary."""

from koura.diagnostics import refits
from koura.jobs.progress import Progress
from koura.runs.fitting import fit_model
from koura.runs.residuals import residual_tables
from koura.runs.run import Run
from koura.runs.subjects import Subject, opened


def residuals(model: Subject, *, seed: int = 0, progress: Progress | None = None) -> Run:
    """Runs tests, and one-step-ahead quantile residuals of multinomial and Dirichlet-multinomial samples.

    Adds the tables `runs_tests`, `runs_residuals`, `quantile_tests` and `quantile_residuals`.
    """
    subject = opened(model)
    run = subject if isinstance(subject, Run) else fit_model(subject, seed=seed, progress=progress)
    tables = residual_tables(run, seed)
    summary = {name: table.to_dict("records") for name, table in tables.items()}
    return refits.with_results(run, "residuals", summary, tables)
