"""A fit's residual diagnostics, as tables and in its summary."""

from koura.diagnostics import refits
from koura.jobs.progress import Progress
from koura.runs.fitting import fit_model
from koura.runs.group_findings import GROUPS, TESTS
from koura.runs.group_requests import By, asked_columns
from koura.runs.residual_groups import with_residual_groups
from koura.runs.residuals import residual_tables
from koura.runs.run import Run
from koura.runs.subjects import Subject, model_of, opened


def residuals(
    model: Subject, *, by: By = (), within: str | None = None, seed: int = 0, progress: Progress | None = None
) -> Run:
    """Runs tests, one-step-ahead quantile residuals, and residuals by the columns of the data.

    Adds the tables `runs_tests`, `runs_residuals`, `quantile_tests`, `quantile_residuals`, `residual_groups`
    and `residual_group_tests`. `by` names columns to group by, besides those that every fit tests, each
    perhaps with the values that begin its ranges: `["season", "year=1991,2001"]` or `{"year": [1991, 2001]}`.
    Their groups are compared in each level of the column `within`.
    """
    subject = opened(model)
    asked_columns(model_of(subject), by, within)  # refused before any fit
    run = subject if isinstance(subject, Run) else fit_model(subject, seed=seed, progress=progress)
    run = with_residual_groups(run, by, within)
    tables = residual_tables(run, seed) | {name: run.table(name) for name in (GROUPS, TESTS)}
    summary = {name: table.to_dict("records") for name, table in tables.items()}
    return refits.with_results(run, "residuals", summary, tables)
