"""A tiny operating model with made-up numbers: two Schaefer stocks, two seasons and two fleets."""

MODEL = """
title = "Two made-up stocks"
run = ["mse"]

[population]
structure = "biomass"
years = [2001, 2002]
project_to = 2010
areas = ["east", "west"]

[[season]]
name = "winter"
length = 0.5
steps = ["fishing"]

[[season]]
name = "summer"
length = 0.5
steps = ["fishing", "production"]

[process.production]
type = "production"
K = { by = "area", east = 1000, west = 500 }
r = { start = 0.3, bounds = [0.2, 0.4] }

[process.fishing]
type = "fishing"
fleets = ["sport", "pots"]

[fleet.sport]
harvest_rate = 0.01

[fleet.pots.catch]
by = ["season", "area"]
winter = { east = 60, west = 10 }
summer = { east = 20, west = 30 }

[measure.stock]
type = "biomass"
seasons = ["winter"]

[region]
both = { measure = "stock", level = 1, cv = 0.2, target = 1.05 }
east = { areas = ["east"], measure = "stock", level = 2, cv = 0.2, past = { 2001 = 1.2 } }

[rule.slope]
type = "plateau"
catch = 150
plateau_from = 3
plateau_to = 4
lag = [0, 1]
latent_years = [0, 1]

[strategy.shared]
tac.all = { rule = "slope", region = "both", cpue_region = "east" }

[strategy.east_only]
tac.east = { rule = { type = "constant_catch", catch = [0, 2000] }, region = "east", current = 40 }
fleet.sport.harvest_rate = 0.05

[mse]
draws = 12
fleet = "pots"
measures = ["stock"]
criteria = { safe = "east.stock_lowest > 0.5", fed = "mean_catch > 100" }
"""


def write_operating_model(folder):
    (folder / "model.toml").write_text(MODEL, encoding="utf-8")
    return folder / "model.toml"
