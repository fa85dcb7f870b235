"""All of a model's files, read together."""

from pathlib import Path

import attrs
import numpy as np

from koura.importers.draft import Place
from koura.importers.ss3.files.control import Control, read_control
from koura.importers.ss3.files.data import Data, read_data
from koura.importers.ss3.files.forecast import Forecast, read_forecast
from koura.importers.ss3.files.par import apply_estimates
from koura.importers.ss3.files.starter import Starter, read_starter
from koura.importers.ss3.files.stream import find, read_with
from koura.importers.ss3.files.weights import read_weights


@attrs.frozen(kw_only=True)
class Files:
    main: Place
    starter: Starter
    data: Data
    forecast: Forecast
    control: Control
    weights: dict[int, np.ndarray]  # empty unless they are empirical
    weights_place: Place
    control_place: Place
    estimates: Path | None
    disputed: list[str]  # what is fixed, at one value in the control file and another in the .par file


def read_folder(folder: Path, *, with_estimates: bool) -> Files:
    def needed(name: str, asked_at: Place) -> Path:
        if (path := find(folder, name)) is None:
            raise asked_at.error(f"there is no {name[:100]} in {folder}")
        return path

    main = needed("starter.ss", Place(str(folder)))
    starter = read_with(main, read_starter)
    data = read_with(needed(starter.data_file, starter.data_place), read_data)
    forecast = read_with(
        needed("forecast.ss", Place(str(folder))), lambda stream: read_forecast(stream, data)
    )
    final_year = data.last_year + forecast.years
    path = needed(starter.control_file, starter.control_place)
    control = read_with(path, lambda stream: read_control(stream, data, final_year))
    control_place = Place(str(path))
    weights = {}
    if control.biology.empirical_weights:
        path = needed("wtatage.ss", control.biology.places["weights"])
        weights = read_with(path, lambda stream: read_weights(stream, data, final_year))
    estimates = (find(folder, "ss3.par") or find(folder, "ss.par")) if with_estimates else None
    disputed = apply_estimates(estimates, control, starter) if estimates else []
    return Files(
        main=Place(str(main)),
        starter=starter,
        data=data,
        forecast=forecast,
        control=control,
        weights=weights,
        weights_place=Place(str(path)),
        control_place=control_place,
        estimates=estimates,
        disputed=disputed,
    )
