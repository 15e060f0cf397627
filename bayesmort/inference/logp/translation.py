"""Writing a PyTensor graph onto a tape."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.basic import ScalarOp
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from scipy import special

from bayesmort.inference.logp import tape as codes
from bayesmort.inference.logp.tape import Form, Tape

_UNARY: dict[str, tuple[int, Callable[..., Any]]] = {
    "Exp": (codes.EXP, np.exp),
    "Log": (codes.LOG, np.log),
    "Log1p": (codes.LOG1P, np.log1p),
    "Sqr": (codes.SQUARE, np.square),
    "Sqrt": (codes.SQRT, np.sqrt),
    "Reciprocal": (codes.RECIPROCAL, lambda x: 1 / x),
    "Sigmoid": (codes.SIGMOID, special.expit),
    "Softplus": (codes.SOFTPLUS, lambda x: np.logaddexp(0, x)),
    "Tanh": (codes.TANH, np.tanh),
    "GammaLn": (codes.GAMMALN, special.gammaln),
    "Abs": (codes.ABS, np.abs),
}
_ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (_, function) in _UNARY.items()},
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Switch": np.where,
    "Second": lambda like, value: np.broadcast_arrays(like, value)[1],
    "Cast": lambda value: value,
    "Identity": lambda value: value,
}
_UNCHANGED = (
    "SpecifyShape",
    "ViewOp",
    "DeepCopyOp",
    "ScalarFromTensor",
    "TensorFromScalar",
    "TransformedValue",
)
_REARRANGING = (
    "DimShuffle",
    "Subtensor",
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Reshape",
    "Alloc",
    "Join",
    "MakeVector",
    "JoinDims",
    "SplitDims",
)


class Translator:
    """Evaluates graph variables to arrays where they are constant, and to forms on the tape where not."""

    def __init__(self, tape: Tape, known: dict[Any, Any]) -> None:
        self.tape = tape
        self._known = dict(known)

    def __call__(self, variable: Any) -> Any:
        if not hasattr(variable, "owner"):
            return np.asarray(variable, dtype=float)
        if variable not in self._known:
            if variable.owner is None:
                self._known[variable] = (
                    variable.data if isinstance(variable, Constant) else variable.get_value()
                )
            else:
                with np.errstate(all="ignore"):
                    self._known.update(zip(variable.owner.outputs, self._node(variable.owner), strict=True))
        return self._known[variable]

    def _node(self, node: Any) -> list[Any]:
        op = node.op
        kind = type(op.core_op if isinstance(op, Blockwise) else op).__name__
        # Checks of a parameter's range cannot fail: the transforms keep every value inside it.
        if isinstance(op, CheckAndRaise) or kind in _UNCHANGED:
            return [self(node.inputs[0])]
        if isinstance(op, Elemwise) and type(op.scalar_op).__name__ == "Switch":
            return [self._switch(*(self(variable) for variable in node.inputs))]
        inputs = [self(variable) for variable in node.inputs]
        if isinstance(op, OpFromGraph) and kind not in _REARRANGING:
            inner = Translator(self.tape, dict(zip(op.inner_inputs, inputs, strict=True)))
            return [inner(output) for output in op.inner_outputs]
        if kind in ("Shape", "Shape_i"):
            shape = np.array(inputs[0].shape, dtype=np.int64)
            return [shape if kind == "Shape" else np.asarray(shape[op.i])]
        if not any(isinstance(value, Form) for value in inputs):
            return _on_constants(node, inputs)
        if isinstance(op, Elemwise | ScalarOp):
            if node.inputs[0].dtype.startswith("float") and node.outputs[0].dtype.startswith(("int", "uint")):
                raise NotImplementedError("it rounds a parameter")
            return [self._elementwise(type(getattr(op, "scalar_op", op)).__name__, *inputs)]
        if kind == "Sum":
            axes = range(len(inputs[0].shape)) if op.axis is None else op.axis
            return [inputs[0].summed(tuple(axes)) if axes else inputs[0]]
        if kind == "Dot" and not isinstance(inputs[1], Form):
            return [self._dot(*inputs)]
        if kind in _REARRANGING:
            return [self._rearrange(node, inputs)]
        raise NotImplementedError(f"it uses {op}")

    def _dot(self, rows: Form, matrix: np.ndarray) -> Form:
        if matrix.ndim == 1:
            return rows.scaled(matrix).summed((len(rows.shape) - 1,))
        return self.tape.times_matrix(rows, matrix.reshape(matrix.shape[-2:]))

    def _switch(self, condition: Any, when_true: Any, when_false: Any) -> Any:
        operands = (condition, when_true, when_false)
        if not any(isinstance(value, Form) for value in operands):
            return np.where(*operands)
        shape = np.broadcast_shapes(*(value.shape for value in operands))
        if not isinstance(condition, Form) and (np.all(condition) or not np.any(condition)):
            chosen = when_true if np.all(condition) else when_false
            return chosen.broadcast(shape) if isinstance(chosen, Form) else np.broadcast_to(chosen, shape)
        return self.tape.apply(codes.SWITCH, *operands)

    def _elementwise(self, name: str, *operands: Any) -> Any:
        tape, first, last = self.tape, operands[0], operands[-1]
        if name in _UNARY:
            return tape.apply(_UNARY[name][0], first)
        match name:
            case "Cast" | "Identity":
                return first
            case "Add":
                return tape.add(*operands)
            case "Neg":
                return first.scaled(-1)
            case "Sub":
                return tape.add(first, Form.of(last).scaled(-1))
            case "Mul" | "AND":
                return reduce(tape.multiply, operands)
            case "TrueDiv":
                return tape.multiply(
                    first, tape.apply(codes.RECIPROCAL, last) if isinstance(last, Form) else 1 / last
                )
            case "Pow" if not isinstance(last, Form) and np.all(abs(last) == 2) and np.ptp(last) == 0:
                square = tape.apply(codes.SQUARE, first)
                return square if np.all(last > 0) else tape.apply(codes.RECIPROCAL, square)
            case "Pow":
                return tape.apply(codes.EXP, tape.multiply(tape.apply(codes.LOG, first), last))
            case "Second":
                shape = np.broadcast_shapes(first.shape, last.shape)
                return last.broadcast(shape) if isinstance(last, Form) else np.broadcast_to(last, shape)
            case "GT":
                return tape.apply(codes.POSITIVE, self._elementwise("Sub", first, last))
            case "LT":
                return self._elementwise("GT", last, first)
            case "GE" | "LE":
                return self._elementwise(
                    "Invert", self._elementwise("LT" if name == "GE" else "GT", first, last)
                )
            case "Sign":
                return self._elementwise("Sub", *(self._elementwise(way, first, 0.0) for way in ("GT", "LT")))
            case "Invert":
                return tape.add(1.0, first.scaled(-1))
            case "EQ":
                return tape.multiply(
                    self._elementwise("GE", first, last), self._elementwise("LE", first, last)
                )
            case "OR":
                return tape.apply(codes.POSITIVE, tape.add(*operands))
        raise NotImplementedError(f"it uses {name}")

    def _rearrange(self, node: Any, inputs: list[Any]) -> Form:
        """Run the operation on element numbers, to learn where each element goes."""
        moved = [
            at
            for at, variable in enumerate(node.inputs)
            if getattr(variable, "dtype", "").startswith("float")
        ]
        forms, arguments, count = [], list(inputs), 0
        for at in moved:
            form = Form.of(inputs[at])
            forms.append(form if type(node.op).__name__ == "DimShuffle" else self.tape.narrow(form))
            arguments[at] = np.arange(count, count + form.shift.size, dtype=float).reshape(form.shape)
            count += form.shift.size
        source = np.asarray(_on_constants(node, arguments)[0]).astype(int)
        width = max(form.width for form in forms)

        def pick(parts: list[np.ndarray]) -> np.ndarray:
            rows = [
                part.reshape(-1, width) if part.shape[-1] else np.zeros((form.shift.size, width), part.dtype)
                for part, form in zip(parts, forms, strict=True)
            ]
            return np.concatenate(rows)[source]

        shift = np.concatenate([form.shift.ravel() for form in forms])[source]
        return Form(
            pick([form.slots for form in forms]), pick([form.weights for form in forms]), np.asarray(shift)
        )


def _on_constants(node: Any, inputs: list[Any]) -> list[Any]:
    if isinstance(node.op, Elemwise):
        scalar = node.op.scalar_op
        spec = getattr(scalar, "nfunc_spec", None)
        function = _ON_CONSTANTS.get(type(scalar).__name__) or (spec and getattr(np, spec[0], None))
        dtype = node.outputs[0].dtype
        if dtype.startswith("float"):
            # PyTensor stores small constants in narrow types, whose logs and roots NumPy would round.
            inputs, dtype = [np.asarray(value, dtype=float) for value in inputs], "float64"
        return [np.asarray((function or np.vectorize(scalar.impl))(*inputs), dtype=dtype)]
    if isinstance(node.op, OpFromGraph):
        inner = Translator(Tape(0), dict(zip(node.op.inner_inputs, inputs, strict=True)))
        return [inner(output) for output in node.op.inner_outputs]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]
