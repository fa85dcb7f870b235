"""Makes XLA run a compiled model's kernels in order, on the thread that calls it.

XLA hands the kernels of any computation with more than eight to a pool of threads. A model has hundreds,
of a microsecond or two each, so that costs more than it gains. No setting stops it, so this pass nests the
scheduled instructions in calls of eight. It changes no arithmetic, and no order.
"""

import functools
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import jax

_MOST_IN_ORDER = 8
_TESTED_JAX = ((0, 10), (0, 11), (0, 12))
# JAX's cache knows a program as it was before this pass, so the name must change when the pass does.
_MARK = f"koura_in_order_{zlib.crc32(Path(__file__).read_bytes()):x}"
_INPUTS = ("parameter", "constant")
_NO_KERNEL = (*_INPUTS, "tuple", "get-tuple-element", "bitcast")
_NAME = re.compile(r"%[\w.-]+")
_INSTRUCTION = re.compile(r"^ *(?:ROOT )?(%\S+) = (\(.*?\)|\S+) ([a-z0-9-]+)\((.*)$", re.MULTILINE)
_MINUS_ZERO = re.compile(r"-0(?<=[({ ]-0)(?=[,)} ])")  # XLA would read it back as a whole number, unsigned
_REDUCER = re.compile(r"( reduce(?:-window)?\(.*to_apply=)(%[\w.-]+)")


class _Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    rest: str  # all that follows the opening bracket


def in_order(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, under the name by which the pass knows its programs if this JAX can have it."""
    if jax.__version_info__[:2] not in _TESTED_JAX or not _register():
        return function

    def marked(*arguments: Any) -> Any:
        return function(*arguments)

    marked.__name__ = _MARK
    return marked


@functools.cache
def _register() -> bool:
    try:
        from jax.extend import xla

        stage = xla.PipelineStage.POST_SCHEDULER
        xla.register_hlo_module_transformation(_try_rewrite, name=_MARK, stage=stage, platforms="cpu")
    except Exception:
        return False
    return True


def _try_rewrite(serialized: bytes) -> bytes | None:
    """None leaves a program as it is. The pass only saves time, and sees a user's own programs too."""
    try:
        return _rewrite(serialized)
    except Exception:
        return None


def _rewrite(serialized: bytes) -> bytes | None:
    from jaxlib.xla_client import hlo

    module = hlo.HloModule.from_serialized_hlo_module_proto(serialized)
    if _MARK not in module.name:
        return None
    style = hlo.HloPrintOptions()
    style.print_large_constants = True
    style.print_metadata = style.print_operand_shape = style.print_program_shape = False
    style.print_control_dependencies = False  # the schedule already obeys them
    text = _MINUS_ZERO.sub("-0.0", module.to_string(style))
    return hlo.hlo_module_from_text(_nest_module(text)).as_serialized_hlo_module_proto()


def _nest_module(text: str) -> str:
    header, *blocks = text.strip().split("\n\n")
    computations = _share_reducers({_NAME.findall(block[:200])[0]: block for block in blocks})
    dispatched, numbers = set(_dispatched(computations, list(computations)[-1])), count()
    nested = (_nest(block, numbers) if name in dispatched else block for name, block in computations.items())
    return "\n\n".join((header, *nested))


def _share_reducers(computations: dict[str, str]) -> dict[str, str]:
    """Each sum has its own copy of an addition, and XLA sets up buffers for every copy at every call."""
    first: dict[str, str] = {}
    shared = {}
    reducers = {found[2] for block in computations.values() for found in _REDUCER.finditer(block)}
    for name in filter(reducers.__contains__, computations):
        shared[name] = first.setdefault(_form(name, computations[name]), name)
    return {
        name: _REDUCER.sub(lambda found: found[1] + shared[found[2]], block)
        for name, block in computations.items()
        if shared.get(name, name) == name
    }


def _form(name: str, block: str) -> str:
    """A computation with numbers in place of its own names."""
    own = [name, *(found[0] for found in _INSTRUCTION.findall(block))]
    return _NAME.sub(lambda found: str(own.index(found[0])) if found[0] in own else found[0], block)


def _dispatched(computations: dict[str, str], name: str) -> Iterator[str]:
    """A computation, and those that it runs kernel by kernel. The rest are inside single kernels."""
    yield name
    for *_, operation, rest in _INSTRUCTION.findall(computations[name]):
        if operation in ("call", "conditional", "while") and "xla_cpu_small_call" not in rest:
            for inner in filter(computations.__contains__, _NAME.findall(rest.partition(")")[2])):
                yield from _dispatched(computations, inner)


def _nest(block: str, numbers: Iterator[int]) -> str:
    """A computation with few enough kernels, after the new ones that it calls."""
    head, root = block.partition("\n")[0], block.partition("ROOT ")[2].split()[0]
    body, called = list(map(_Instruction._make, _INSTRUCTION.findall(block))), []
    if len(body) != block.count("\n") - 1:  # a line that was not understood
        return block
    while len(groups := _groups(body)) > 1:
        shapes = {one.name: one.shape for one in body}
        reads = [[name for one in group for name in _NAME.findall(one.rest)] for group in groups]
        last_read = {name: at for at, names in enumerate([*reads, [root]]) for name in names}
        body = [one for one in body if one.operation in _INPUTS]
        for at, group in enumerate(groups):
            made, label = [one.name for one in group], f"%in_order.{next(numbers)}"
            takes = [name for name in dict.fromkeys(reads[at]) if name in shapes and name not in made]
            gives = [name for name in made if last_read.get(name, at) > at]
            shape, call = f"({', '.join(shapes[name] for name in gives)})", f"{label}.call"
            inputs = [_Instruction(name, shapes[name], "parameter", f"{i})") for i, name in enumerate(takes)]
            result = _Instruction(f"{label}.result", shape, "tuple", f"{', '.join(gives)})")
            called.append(_write(f"{label} {{", [*inputs, *group, result], result.name))
            body.append(_Instruction(call, shape, "call", f"{', '.join(takes)}), to_apply={label}"))
            body += (
                _Instruction(name, shapes[name], "get-tuple-element", f"{call}), index={i}")
                for i, name in enumerate(gives)
            )
    return "\n\n".join((*called, _write(head, body, root)))


def _groups(body: list[_Instruction]) -> list[list[_Instruction]]:
    groups: list[list[_Instruction]] = [[]]
    kernels = 0
    for one in body:
        if one.operation not in _NO_KERNEL:
            if kernels and kernels % _MOST_IN_ORDER == 0:
                groups.append([])
            kernels += 1
        if one.operation not in _INPUTS:
            groups[-1].append(one)
    return groups


def _write(head: str, body: list[_Instruction], root: str) -> str:
    lines = (
        f"  {'ROOT ' * (one.name == root)}{one.name} = {one.shape} {one.operation}({one.rest}" for one in body
    )
    return "\n".join((head, *lines, "}"))
