"""starter.ss."""

import attrs

from koura.importers.draft import Place
from koura.importers.ss3.files.stream import Stream

_CONVERT = (
    "this is a version 3.24 model. Convert it to 3.30 with Stock Synthesis's ss_trans program, and "
    "import the .ss_new files that it writes, under the names of the input files"
)


@attrs.frozen(kw_only=True)
class Starter:
    data_file: str
    data_place: Place
    control_file: str
    control_place: Place
    reads_estimates: bool
    priors_on_fixed: bool
    soft_bounds: bool
    last_phase: int
    retrospective: int  # years to drop, as a negative number
    retrospective_place: Place
    depletion_basis: int
    benchmark_biology: bool  # whether benchmarks rescale the stock-recruit curve to their own biology

    def is_active(self, phase: int) -> bool:
        return phase >= 0 and (phase <= self.last_phase or self.last_phase <= 0)


def read_starter(stream: Stream) -> Starter:
    stream.section = "file names"
    data_file, data_place = stream.word("the data file's name"), stream.place
    control_file, control_place = stream.word("the control file's name"), stream.place
    stream.section = "run options"
    reads_estimates = bool(stream.option("the source of initial values", 0, 1))
    stream.number("the screen display option")
    if stream.whole("the report option") == 3:
        while stream.number("a report's number, or the -999 that ends them") != -999:
            pass
    stream.numbers(3, "an output option")
    priors_on_fixed = stream.whole("the option for priors on fixed parameters") > 0
    soft_bounds = stream.whole("the soft bounds option") > 0
    stream.number("the number of data files to write")
    last_phase = stream.whole("the last phase")
    stream.numbers(3, "an MCMC or jitter option")
    stream.section = "reporting options"
    stream.numbers(2, "a year of standard errors")
    stream.numbers(stream.count("the number of extra years"), "an extra year")
    stream.number("the convergence criterion")
    retrospective, retrospective_place = stream.whole("the retrospective year"), stream.place
    stream.count("the first age of summary biomass")
    depletion_basis = int(stream.number("the depletion basis")) % 10
    stream.numbers(2, "the depletion fraction or SPR basis")
    if stream.whole("the unit of F") in (4, 5):
        stream.numbers(2, "an age of mean F")
    stream.number("the basis of F")
    stream.section = "end of file"
    later: list[float] = []  # each release of 3.30 added a line
    while (value := stream.number("the closing 3.30")) != 3.3:
        if value == 999 and (not later or stream.at_end):
            raise stream.place.error(_CONVERT)
        later.append(value)
        if len(later) > 4:
            raise stream.place.error(f"the closing 3.30 should be here, not {value:g}")
    return Starter(
        data_file=data_file,
        data_place=data_place,
        control_file=control_file,
        control_place=control_place,
        reads_estimates=reads_estimates,
        priors_on_fixed=priors_on_fixed,
        soft_bounds=soft_bounds,
        last_phase=last_phase,
        retrospective=retrospective,
        retrospective_place=retrospective_place,
        depletion_basis=depletion_basis,
        benchmark_biology=len(later) == 4 and later[3] > 0,
    )
