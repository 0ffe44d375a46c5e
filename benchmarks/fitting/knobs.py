"""Makes a module's constants adjustable after numba has compiled the code that uses them.

numba freezes globals, and compiling again for each trial would take seconds.
"""

import ast
import inspect
import operator
import re
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
from llvmlite import ir
from numba.core.imputils import lower_constant
from numba.extending import intrinsic, models, overload, register_model, typeof_impl

_MEMORY = np.zeros(512)
_TABLE = numba.types.Opaque("table")
register_model(type(_TABLE))(models.OpaqueModel)


class _Number(float):
    """Its value is its place in `_MEMORY`."""


class _Table:
    def __init__(self, place: int) -> None:
        self.place = place


def _address(place: int) -> ir.Value:
    return ir.IntType(64)(_MEMORY[place:].ctypes.data).inttoptr(ir.DoubleType().as_pointer())


def _load(builder, address):
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # keeps loops vectorised
    return value


typeof_impl.register(_Number)(lambda *_: numba.float64)
typeof_impl.register(_Table)(lambda *_: _TABLE)
lower_constant(_TABLE)(
    lambda context, builder, _, table: builder.bitcast(
        _address(table.place), context.get_value_type(_TABLE)
    )
)


@lower_constant(numba.float64)
def _lower_number(context, builder, kind, number):
    if isinstance(number, _Number):
        return _load(builder, _address(int(number)))
    return ir.DoubleType()(float(number))


@intrinsic
def _entry(_, table, index):
    def lower(context, builder, signature, arguments):
        first = builder.bitcast(arguments[0], ir.DoubleType().as_pointer())
        return _load(builder, builder.gep(first, [arguments[1]]))

    return numba.float64(table, numba.int64), lower


@overload(operator.getitem, jit_options={"forceinline": True})
def _look_up(table, index):
    return (lambda table, index: _entry(table, index)) if table == _TABLE else None


class Knobs:
    """The named constants of some modules, and the tables with a `_NAME` that follow from them.

    Make it before anything in those modules is compiled.
    """

    def __init__(self, modules: list[ModuleType], names: list[str]) -> None:
        self._homes = {n: next(m for m in modules if n in vars(m)) for n in names}
        self._scope = {key: value for module in modules for key, value in vars(module).items()}
        self._formulas = {}
        for module in modules:
            for line in ast.parse(inspect.getsource(module)).body:
                name = ast.unparse(line).partition(" = ")[0]
                if name.startswith("_") and isinstance(vars(module).get(name), np.ndarray):
                    self._formulas[name] = compile(ast.Expression(line.value), name, "eval")
                    self._homes[name] = module
        self._places, place = {}, 0
        for name, module in self._homes.items():
            size = np.size(self._scope[name])
            self._places[name] = slice(place, place + size)
            setattr(module, name, _Number(place) if size == 1 else _Table(place))
            place += size
        self.shipped = {name: self._scope[name] for name in names}

    def set(self, values: dict[str, np.ndarray]) -> None:
        self._scope.update(values)
        for name, place in self._places.items():
            formula = self._formulas.get(name)
            _MEMORY[place] = eval(formula, self._scope) if formula else values[name]

    def write(self, values: dict[str, np.ndarray]) -> None:
        """Put the values into the source files."""
        for name, value in values.items():
            path = Path(inspect.getfile(self._homes[name]))
            text = f"np.array({value.tolist()})" if value.size > 1 else repr(value.item())
            pattern = re.compile(rf"^{name} = .*?(?=  #|$)", re.MULTILINE)
            path.write_text(pattern.sub(f"{name} = {text}", path.read_text("utf-8")), "utf-8")
