"""The build hook that adds the compiled kernel to a wheel, where there is a compiler."""

import runpy
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(__file__).resolve().parent
        build = runpy.run_path(str(folder / "compiler.py"))["build"]
        if sys.platform != "win32" and (library := build(folder)):
            build_data["artifacts"].append(
                library.relative_to(Path(self.root).resolve()).as_posix()
            )
            build_data.update(pure_python=False, infer_tag=True)
