"""A Jupyter kernel that is sure to be this interpreter."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

__all__ = ["ThisPython", "started", "this_python"]

# A backend inherited from the caller's shell would leave the page without figures.
INLINE_FIGURES = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}


class ThisPython(AsyncKernelManager):
    """Ignores the installed kernels, whose ``python3`` may belong to another environment."""

    environment: ClassVar[Mapping[str, str]] = {}

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
        assert self.kernel_spec is not None
        self.kernel_spec.env = {**self.kernel_spec.env, **INLINE_FIGURES, **self.environment}
        # The kernel's own start-up notices would interleave with the build's log.
        self.kernel_spec.argv = [*self.kernel_spec.argv, "--log-level=CRITICAL"]
        self.clients: list[Any] = []

    def client(self, **options: Any) -> Any:
        """Each is remembered, since papermill does not close its client of a borrowed kernel."""
        self.clients.append(super().client(**options))
        return self.clients[-1]


def this_python(environment: Mapping[str, str]) -> type[ThisPython]:
    """A ``kernel_manager_class`` for papermill whose kernel gets these extra variables."""
    return type("ThisPython", (ThisPython,), {"environment": environment})


@contextmanager
def started(folder: Path, imports: Sequence[str]) -> Iterator[ThisPython]:
    """A kernel for papermill's ``km``, which loads some modules while the caller gets ready."""
    kernel = ThisPython(kernel_name="python3")
    arguments = [f"--IPKernelApp.exec_lines=import {name}" for name in imports]
    # Without a file, IPython keeps the cells out of the user's history.
    arguments.append("--HistoryManager.hist_file=:memory:")
    run_sync(kernel.start_kernel)(cwd=str(folder), extra_arguments=arguments)
    try:
        yield kernel
    finally:
        run_sync(_end)(kernel)


async def _end(kernel: ThisPython) -> None:
    # An interruption leaves papermill's tasks waiting, and they would report the kernel's death.
    abandoned = asyncio.all_tasks() - {asyncio.current_task()}
    for task in abandoned:
        task.cancel()
    await asyncio.gather(*abandoned, return_exceptions=True)
    for client in kernel.clients:
        client.stop_channels()
    if kernel.has_kernel:
        await kernel.shutdown_kernel(now=True)
