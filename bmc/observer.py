"""How a fit tells of its progress."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Progress = Callable[[int, int, int], None]
"""Told a chain's index, and its iterations done and planned, warm-up included."""


class Observer:
    """Told what a fit is doing. This one is silent."""

    def notice(self, text: str) -> None:
        pass

    def compiling(self) -> AbstractContextManager[None]:
        from bmc.kernels.compiler import on_compile

        text = "Compiling kernels. This takes up to a minute, and later runs reuse them."
        return on_compile(lambda: self.notice(text))

    @contextmanager
    def sampling(self, chains: int, warmup: int) -> Iterator[Progress | None]:
        yield None
