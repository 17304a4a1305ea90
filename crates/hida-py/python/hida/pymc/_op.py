"""The native entry point as a PyTensor Op."""

from collections.abc import Sequence
from typing import Any

try:
    import pytensor.tensor as pt
    from pytensor.gradient import DisconnectedType, grad_undefined
    from pytensor.graph import Apply, Op, Variable
    from pytensor.graph.basic import Constant
except ImportError as error:
    raise ImportError("hida.pymc needs PyMC: pip install 'hida[pymc]'") from error

from .._hook import Form, evaluate, slopes


class _PyTensor:
    math = pt

    def is_symbolic(self, value: Any) -> bool:
        return isinstance(value, Variable)

    def length(self, vector: Any) -> int | None:
        length: int | None = vector.type.shape[0]
        return length

    def tensor(self, value: Any) -> Any:
        return pt.cast(value, "float64") if self.is_symbolic(value) else pt.constant(value, dtype="float64")


PYTENSOR = _PyTensor()


class LogLikelihood(Op):  # type: ignore[misc]
    """From the six operands to the log-likelihood, and its derivatives for the head, the times, the values and the
    errors. The last three are empty unless ``by_row``. A sampler wants them together, and one pass gives both.
    """

    __props__ = ("form", "by_row")

    def __init__(self, form: Form, by_row: bool) -> None:
        # The form travels with the Op, so that another process knows its key.
        self.form, self.by_row = form, by_row

    def size(self, operands: Sequence[Any]) -> int:
        """That of the entry point's result."""
        return 1 + len(operands[0]) + 3 * len(operands[1]) * self.by_row

    def make_node(self, *operands: Any) -> Any:
        outputs = [pt.dscalar(), *(pt.dvector() for _ in range(4))]
        return Apply(self, [PYTENSOR.tensor(operand) for operand in operands], outputs)

    def perform(self, node: Any, operands: Sequence[Any], outputs: list[list[Any]]) -> None:
        found = evaluate(operands, self.size(operands))
        for output, own in zip(outputs, (found[:1].reshape(()), *slopes(found, *operands[:4])), strict=True):
            output[0] = own

    def _pull_back(self, operands: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("hida.pymc has first derivatives only; take differences of the gradient")
        found = [cotangents[0] * slope for slope in outputs[1 : 5 if self.by_row else 2]]
        return found + [grad_undefined(self, index, operands[index]) for index in range(len(found), 6)]

    # PyTensor 3 renamed it.
    if hasattr(Op, "pullback"):
        pullback = _pull_back
    else:
        L_op = _pull_back


def apply(form: Form, head: Any, time: Any, value: Any, error: Any, codes: Any, exposure: Any) -> Any:
    by_row = not all(isinstance(column, Constant) for column in (time, value, error))
    return LogLikelihood(form, by_row)(head, time, value, error, codes, exposure)[0]
