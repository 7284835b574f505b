"""Executing one notebook with papermill, in the environment that partwise runs in."""

import json
import logging
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from partwise.errors import PartwiseError
from partwise.workbook import records
from partwise.workbook.catalog import Notebook


def execute(
    notebook: Notebook,
    parameters: dict[str, Any],
    folder: Path | None = None,
    environment: dict[str, str] | None = None,
) -> records.Document:
    """The executed notebook, free of times and paths. It runs in `folder`, or where we are."""

    class OwnKernel(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            # With no folders to search, "python3" can only be this interpreter.
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            own = {"env": os.environ | (environment or {}), "stderr": subprocess.DEVNULL}
            await super().start_kernel(**options | own)

    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "notebook.ipynb")
        source.write_text(notebook.text, encoding="utf-8")
        try:
            executed = papermill.execute_notebook(
                str(source),
                None,
                parameters,
                kernel_name="python3",
                language="python",
                progress_bar=False,
                kernel_manager_class=OwnKernel,
                resources={"metadata": {"path": str(folder or Path.cwd())}},
            )
        except papermill.PapermillExecutionError as error:
            raise PartwiseError(_describe(notebook.name, error)) from None
        except KeyboardInterrupt:
            # The abandoned cell would print its traceback when Python exits.
            logging.getLogger("asyncio").disabled = True
            raise
        except RuntimeError as error:
            raise PartwiseError(
                f"The kernel of {notebook.name} stopped ({error}). It may have run out of memory."
            ) from None

    document = json.loads(json.dumps(executed))
    document["metadata"].pop("papermill", None)
    for position, cell in enumerate(document["cells"]):
        tags = cell["metadata"].get("tags")
        cell["metadata"] = {"tags": tags} if tags else {}
        if tags == ["injected-parameters"]:
            cell["id"] = f"injected-{position}"
    document["metadata"][records.KEY] = {
        "format": records.FORMAT,
        "name": notebook.name,
        "parameters": notebook.defaults | parameters,
    }
    return document


def _describe(name: str, error: papermill.PapermillExecutionError) -> str:
    cause = error.evalue if error.ename == "PartwiseError" else f"{error.ename}: {error.evalue}"
    lines = error.source.splitlines()
    code = "".join(f"\n    {line}" for line in lines[:6] + ["..."] * (len(lines) > 6))
    cause = re.sub(r"\x1b\[[\d;]*m", "", cause)
    return f"{name} failed in cell [{error.exec_count}]:{code}\n{cause}"


def as_text(document: records.Document) -> str:
    """The notebook as Jupyter saves it."""
    return f"{nbformat.writes(nbformat.from_dict(document))}\n"
