"""A function's faults name its arguments. A command's name its flags."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import attrs

from koura.errors import InputError, Problem


@contextmanager
def naming_flags(arguments: Iterable[str]) -> Iterator[None]:
    flags = {name: "--" + name.replace("_", "-") for name in arguments}

    def renamed(problem: Problem) -> Problem:
        if problem.file or problem.place not in flags:
            return problem
        cause = problem.cause
        for name, flag in flags.items():
            cause = cause.replace(f"`{name}`", flag)
        return attrs.evolve(problem, place=flags[problem.place], cause=cause)

    try:
        yield
    except InputError as error:
        raise InputError(*map(renamed, error.problems)) from None
