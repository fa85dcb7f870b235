"""The report of one run, gathered from the modules of reports/sections."""

import importlib
import pkgutil

from koura.reports import sections
from koura.reports.cautions import notices, stamped
from koura.reports.intervals import is_prior_only
from koura.reports.page import Page
from koura.reports.sections.mse import evaluation_report
from koura.runs.run import Run


def report_of(run: Run) -> Page:
    if "mse" in run.summary and "parameters" not in run.tables:
        return evaluation_report(run)
    modules = [
        importlib.import_module(module.name)
        for module in pkgutil.iter_modules(sections.__path__, f"{sections.__name__}.")
    ]
    found = [part for module in sorted(modules, key=lambda m: m.ORDER) for part in module.sections(run)]
    return Page(run.title, _subtitle(run), notices(run), stamped(found, [run]))


def _subtitle(run: Run) -> str:
    model, grid = run.model, run.model.grid
    kind = "Model of observations alone"
    if model.system.has_dynamics:
        structure = "Biomass" if grid.structure == "biomass" else f"{grid.structure.capitalize()}-structured"
        kind = f"{structure} model, {grid.first_year} to {grid.last_year}"
    method = "Sampled with NUTS" if "draws" in run.summary else "Fitted at the posterior mode"
    method = "Sampled from the prior alone" if is_prior_only(run) else method
    method = (
        method if "objective" in run.summary and not run.summary.get("at_start") else "Run without fitting"
    )
    return f"{kind}. {method}, {run.summary['made'][:10]}."
