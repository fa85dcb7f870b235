import random

import pytest
from support.ss3 import edited, line, ss3_files, write_ss3

from koura.errors import InputError
from koura.importers.ss3 import import_ss3

WORDS = [*map(str, (*range(-3, 6), 7, 12, 24, 27, 0.5, 99, 101, 999, -999, -1000, -9999, 2003, 1e9, -1e9))]
WORDS += ["1e-9", "1e400", "nan", "x", "é", "#"]
RICHER = {
    "M": line(0.3, 2, (0.1, 1), (-1, 0.3, 3), varying="101 2 2002 2004 3 1 2"),
    "varying_biology": line(0.2, varying="") * 4 + line(0, varying=""),
    "environment": "1\n2002 1 1\n-9999 0 0",
    "deviations": "1 2001 2004 2 1\n1998 3 0 1 1997 2001 2004 2005 0.8 0 -5 5 0",
    "size_pattern": "24 2 0 0",
    "selectivity": "".join(map(line, (40, -2, 5, 6, -999, -999, 30, 2, 3, 0, 20, 1, 0.5, 0, 2, 1))),
    "fishing": "2 3 0.1 1 0",
    "soft_bounds": "1",
}
RARER = edited(
    {
        "1 1 5 -999 0 0 0": "3 1 5 -999 0 1 3 0 0",
        line(0.1): line(0.5) + line(0.1),
        "2003 7 1 0 0 20 3 9 5": "2002 -7 -1 0 0 1 1 1 1\n2003 -7 1 0 0 20 3 9 5",
        "0.5 0.5 0.5 0.5 0.5 0.5 0.5": "-1 -1 -1 -1 -1 -1 -1",
        line(1) + line(0.5): "".join(map(line, (1, 2, 0, 1, 0.3, 0.4, 1.2, 0, 0.5))),
        "0 0 0 0\n999": "1 3 2 1 0.001 1\n-0.1 0.5 2\n1 2003 7 1 0 0 20 3 9 5\n0 0 0\n999",
        line(7, 1, (3, 12)): line(7, 1, (3, 12), varying="0 0 0 0 0 1 1"),
    },
    seasons="1 3",
    index="2002 -7 2 900 0.2\n2004 -7 -2 800 0.2",
    curve="5 0 0",
    steepness=line(0.4) + line(0.1),
    varying_recruitment=line(0.2, varying="") * 2,
    deviations="1 2001 2003 2 1\n1998 3 0 2 1997 2001 2004 2005 0.8 0 -5 5 0",
)


def refusal(folder, files):
    with pytest.raises(InputError) as raised:
        import_ss3(write_ss3(folder, files), folder / "model")
    return str(raised.value)


def test_a_file_of_version_3_24_is_told_how_to_convert(tmp_path):
    assert "version 3.24 model. Convert it" in refusal(tmp_path, ss3_files(starter_end="999"))


def test_a_truncated_file_names_its_section(tmp_path):
    files = ss3_files()
    files["data.ss"] = files["data.ss"].partition("2003 7 1")[0]
    assert "length compositions: the file ends before" in refusal(tmp_path, files)


def test_a_misaligned_file_names_the_first_row_that_is_astray(tmp_path):
    files = ss3_files(index="2002 7 2 900\n2004 7 2 800 0.2")
    number = files["data.ss"].splitlines().index("2002 7 2 900") + 1
    assert f"the row of indices at line {number} does not end" in refusal(tmp_path, files)


def test_files_from_windows_are_read(tmp_path):
    files = {
        name.upper(): "\ufeff" + text.replace("\n", "\r\n") for name, text in ss3_files(**RICHER).items()
    }
    imported = import_ss3(write_ss3(tmp_path, files), tmp_path / "model")
    assert imported.parameters == 3 + 3 + 10 + 5  # M, R0 and q; M in 3 years; recruits, to 2007; F


def damaged(files, chance):
    name = chance.choice(["starter.ss", "forecast.ss", *["data.ss"] * 4, *["control.ss"] * 6])
    lines = [text.split() for text in files[name].splitlines() if text.strip()]
    row = chance.choice(lines)
    at, harm = chance.randrange(len(row)), chance.random()
    if harm < 0.7:
        row[at] = chance.choice(WORDS)
    elif harm < 0.85:
        row[at : at + 1] = chance.choice([[], [row[at], chance.choice(WORDS)]])
    else:
        at = lines.index(row)
        lines = chance.choice([lines[:at], lines[:at] + lines[at + 1 :], lines[: at + 1] + lines[at:]])
    return files | {name: "\n".join(map(" ".join, lines))}


@pytest.mark.slow
@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 2000), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_damage_gives_a_model_or_a_clear_error(tmp_path, seeds):
    outcomes = set()
    for seed in seeds:
        files = (ss3_files(), ss3_files(**RICHER), RARER)[seed % 3]
        source = write_ss3(tmp_path / str(seed), damaged(files, random.Random(seed)))
        try:
            outcomes.add(import_ss3(source, source / "model").path.is_file())
        except InputError as error:
            assert all(str(source) in problem.file and problem.cause for problem in error.problems), seed
            outcomes.add(False)
    assert outcomes == {True, False}
