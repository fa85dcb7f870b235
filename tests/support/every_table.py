"""Two tiny models that between them read every kind of table. All their data are invented."""

_AGE = """
format = 1
[population]
structure = "age"
bins = { from = 1, to = 3 }
years = [2001, 2003]
categories = ["male", "female"]
weight = { type = "values", values = { table = "weight.csv", by = "category" } }

[[season]]
name = "AW"
length = 0.5
steps = ["recruitment", "fishing", "natural"]

[[season]]
name = "SS"
length = 0.5
steps = ["fishing", "natural", "ageing"]

[process]
recruitment = { type = "recruitment", R0 = { start = 1000, bounds = [10, 1e5] } }
natural = { type = "natural_mortality", M = 0.3 }
fishing = { type = "fishing", fleets = ["pots"] }
ageing = { type = "ageing" }

[fleet.pots.catch]
table = "catch.csv"
column = ["landed", "illegal"]
sum_over = "gear"
years = [2001, 2003]
by = "year"
2002 = 35

[ageing_error.reader]
type = "matrix"
data = "misread.csv"

[observation.cpue]
type = "cpue"
fleet = "pots"
data = { table = "cpue.csv", where = { series = 1 } }
error_column = "se"
likelihood = { type = "lognormal" }

[observation.ages]
type = "proportions_at_age"
fleet = "pots"
data = "ages.csv"
ageing_error = "reader"
sample_size_column = "n"
likelihood = { type = "multinomial" }

[observation.survey]
type = "proportions_at_age"
fleet = "pots"
data = "survey.csv"
sample_size = 30
likelihood = { type = "multinomial" }

[observation.sexes]
type = "sex_ratio"
fleet = "pots"
data = "sexes.csv"
sample_size = 30
likelihood = { type = "multinomial" }

[observation.experiment]
type = "effort_experiment"
data = "effort.csv"
saturation = { type = "power", a = 1, b = 0.3, over = "age" }
effort = 100
likelihood = { type = "normal", sd = 0.1 }
"""

_GROWTH = """
format = 1
[population]
structure = "size"
bins = { from = 40, to = 90, width = 10 }
years = [2001, 2003]
categories = ["male", "female"]

[process.growth]
type = "growth"
per = "year"
cv = 0.4
increment.type = "linear"
increment.sizes = [45, 85]
increment.first = { by = "category", male.start = 12, female = 9 }
increment.second = 2

[observation.tags]
type = "tag_increments"
growth = "growth"
data = "tags.csv"
"""

EVERY_TABLE = {
    "age": {
        "model.toml": _AGE,
        "weight.csv": "age,male,female\n1,0.4,0.35\n2,1.1,0.9\n3,1.9,1.45\n",
        "catch.csv": (
            "year,gear,landed,illegal,value\n2000_SS,pot,12,1,90\n"
            "2001_AW,pot,40,4,300\n2001_AW,net,7,1,55\n2001_SS,pot,30,3.5,210\n2001_SS,net,5,2,40\n"
            "2002_AW,pot,45,4,330\n2002_AW,net,8,1,60\n"
            "2003_AW,pot,50,6,390\n2003_AW,net,9,2,70\n2003_SS,pot,25,2,180\n2003_SS,net,4,0.5,30\n"
        ),
        "misread.csv": "age,1,2,3\n1,0.9,0.1,0\n2,0.15,0.7,0.15\n3,0,0.2,0.8\n",
        "cpue.csv": (
            "year,season,series,cpue,se\n2001,AW,1,1.2,0.1\n2001,SS,1,1.05,0.2\n2002,AW,1,NA,0.1\n"
            "2003,SS,1,0.8,0.15\n2003,SS,2,7.5,0.3\n"
        ),
        "ages.csv": (
            "year,season,category,n,1,2,3+\n2001,AW,male,50,12,9,20\n2001,AW,female,50,10,8,25\n"
            "2003,SS,male,40,14,7,15\n2003,SS,female,40,11,10,17\n"
        ),
        "survey.csv": (
            "year,age,count\n2001.25,1,21\n2001.25,2,17\n2001.25,3,40\n2002.75,1,25\n2002.75,3,33\n"
        ),
        "sexes.csv": "year,season,category,count\n2002,AW,male,31\n2002,AW,female,44\n",
        "effort.csv": "trial,effort_ratio,cpue_ratio\nwest,0.6,1.25\neast,1.55,0.93\nsouth,2.1,0.72\n",
    },
    "growth": {
        "model.toml": _GROWTH,
        "tags.csv": (
            "tag,category,release_time,recapture_time,release_size,recapture_size\n"
            "701,male,2001.2,2002.4,52,63.5\n702,female,2001.3,2003.1,61,70\n703,male,2001.75,2002.5,74,77.5\n"
        ),
    },
}


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
