# A plugin that tries out a change to a built-in process: growth at half the rate.
from koura.processes.production import Production

original = Production.prepare
Production.prepare = lambda self, grid: (p := original(self, grid)) | {"r": p["r"] / 2}
