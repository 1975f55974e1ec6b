"""How a run tells of its progress."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from bmc.kernels.compiler import on_compile
from bmc.mcmc.chains import Progress


class Observer:
    """Told what a run is doing. This one is silent."""

    def notice(self, text: str) -> None:
        pass

    def compiling(self) -> AbstractContextManager[None]:
        text = "Compiling kernels. This takes up to a minute, and later runs reuse them."
        return on_compile(lambda: self.notice(text))

    @contextmanager
    def sampling(self, chains: int, warmup: int) -> Iterator[Progress | None]:
        yield None
