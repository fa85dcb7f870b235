"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import jsonschema
import pytest

import koura
from koura import plugin
from koura.cli import app
from koura.files.library import BUNDLED

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
# For a process of its own, in which no test has registered a plugin.
REFERENCE = """
import json
from koura.catalogue import register_built_in
from koura.framework.describing.manual import reference_pages
register_built_in()
print(json.dumps(reference_pages()))
"""
R_FINDINGS = """
jsonlite::write_json(auto_unbox = TRUE, digits = NA, path = "found.json", list(
  converged = fit$converged, MSY = MSY, K = fit$quantities$K$value, more_K = more$quantities$K$value,
  first_biomass = biomass$value[1], residuals = sum(is.finite(cpue$residual)),
  refusal = tryCatch(koura("fit", "stock", "--set", "no_such_key=1"), error = conditionMessage)
))
"""


def text_of(page):
    return page.read_text(encoding="utf-8")


def python(*arguments, folder=None):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(page, folder):
    """Saves the page's files and runs its commands and Python, in order. Returns what they print."""
    printed = ""
    for language, file, code in BLOCK.findall(text_of(page)):
        if file:
            with (folder / file).open("a", encoding="utf-8") as saved:
                saved.write(code)
        elif language == "python":
            printed += python("-c", code, folder=folder)
        elif language == "sh":
            for line in code.splitlines():
                printed += python("-m", *shlex.split(line), folder=folder)
    return printed


@pytest.mark.slow
def test_the_tutorial_leads_to_advice(tmp_path):
    follow(ROOT / "docs/tutorial.md", tmp_path)
    decisions = koura.open_run(tmp_path / "posterior").table("decisions")
    chances = decisions[decisions["name"] == "above_BMSY"]["mean"].tolist()
    assert chances[0] > chances[1] > chances[2]
    risks = decisions[decisions["name"] == "below_limit"].set_index("projection")["mean"]
    assert 0.095 < risks["safe"] <= 0.1
    assert (tmp_path / "comparison/report.html").is_file()


@pytest.mark.slow
def test_a_plugin_can_be_written_tested_and_fitted(tmp_path):
    printed = follow(ROOT / "docs/writing-components.md", tmp_path)
    assert "inflection" in printed and "Converged" in printed


@pytest.mark.slow
def test_the_python_page_runs_and_lists_every_public_name(tmp_path):
    page = ROOT / "docs/python.md"
    assert "depletion" in follow(page, tmp_path)
    public = [*koura.__all__, *plugin.__all__]
    assert [name for name in public if not re.search(rf"`(koura\.)?{name}\b", text_of(page))] == []
    assert all(getattr(koura, name) is not None for name in koura.__all__)


@pytest.mark.slow
def test_the_r_page_runs_a_model_and_reads_its_results(tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(jsonlite)"], capture_output=True).returncode
    ):
        pytest.skip("needs Rscript and R's package jsonlite")
    page = "".join(code for _, _, code in BLOCK.findall(text_of(ROOT / "docs/r.md")))
    (tmp_path / "page.R").write_text(page + R_FINDINGS, encoding="utf-8")
    path = os.pathsep.join((sysconfig.get_path("scripts"), os.environ["PATH"]))
    done = subprocess.run(
        ["Rscript", "page.R"], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(text_of(tmp_path / "found.json"))
    assert found["converged"] and len(set(found["MSY"])) == 3
    assert found["first_biomass"] == pytest.approx(found["K"])
    assert found["more_K"] == pytest.approx(1.2 * found["K"], rel=0.01)  # the index has no scale of its own
    assert found["residuals"] == len(re.findall(r"^\d", text_of(tmp_path / "stock/cpue.csv"), re.MULTILINE))
    assert "no_such_key" in found["refusal"]


def test_the_readme_model_is_valid(tmp_path):
    (model,) = (
        code for language, _, code in BLOCK.findall(text_of(ROOT / "README.md")) if language == "toml"
    )
    (tmp_path / "model.toml").write_text(model)
    assert len(koura.load(tmp_path, data=BUNDLED / "templates/biomass").estimates) == 2


def test_the_scenarios_for_an_imported_model_are_valid(tmp_path, external):
    koura.import_ss3(external / "ss3/Simple", tmp_path)
    page = BLOCK.findall(text_of(ROOT / "docs/stock-synthesis.md"))
    with (tmp_path / "model.toml").open("a", encoding="utf-8") as model:
        model.writelines(code for language, _, code in page if language == "toml")
    changed = koura.load(tmp_path, scenario=["changed", "random", "advice"])
    assert sum(estimate.integrated for estimate in changed.estimates) == 31 and not changed.warnings


def test_every_command_is_in_the_manual():
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [name for name in names if f"`koura {name}" not in text_of(ROOT / "docs/commands.md")] == []


def test_the_component_reference_is_current_and_typeset():
    written = json.loads(python("-c", REFERENCE))
    kept = {page.name: text_of(page) for page in (ROOT / "docs/components").glob("*.md")}
    assert written == kept, "run `make docs`"
    assert re.findall(r"```text\n(.*)", "".join(written.values())) == [], "see describing/equations.py"


def test_every_page_is_in_the_navigation_and_the_index():
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    written = [page for page in pages if page != "index.md" and not page.startswith("components/")]
    for listing in ("mkdocs.yml", "docs/index.md"):
        listed = re.findall(r"[\w/-]+\.md", text_of(ROOT / listing))
        assert [page for page in written if page not in listed] == [], listing


@pytest.mark.slow
def test_the_site_builds_with_its_equations_and_refuses_a_broken_link(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    build = ("-m", "zensical", "build", "--clean", "--strict")
    python(*build, folder=tmp_path)
    for page in PAGES[1:]:
        built = text_of(tmp_path / "site" / page.relative_to(ROOT / "docs").with_suffix(".html"))
        equations = re.findall(r"<math.*?</math>", built)
        assert len(equations) == text_of(page).count("```math"), page
        assert "```" not in built and "\\" not in "".join(equations), page
    (tmp_path / "docs/r.md").write_text("[Runs](runs.md#no-such-heading)")
    with pytest.raises(AssertionError, match="anchor does not exist"):
        python(*build, folder=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", BLOCK.sub("", text_of(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    for language, _, code in BLOCK.findall(text_of(page)):
        if language == "toml":
            assert tomllib.loads(code)


def test_the_schema_accepts_the_bundled_files_and_catches_a_slip():
    validator = jsonschema.Draft7Validator(json.loads(python("-m", "koura", "describe", "--schema")))
    for path in [*BUNDLED.rglob("*.toml"), *(ROOT / "validation").glob("*.toml")]:
        assert [error.message for error in validator.iter_errors(tomllib.loads(text_of(path)))] == [], path
    assert not validator.is_valid({"process": {"natural": {"type": "natural_mortality", "m": 0.1}}})
    assert not validator.is_valid({"process": {"fishing": {"type": "fishing", "method": "popes"}}})
