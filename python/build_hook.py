"""Puts the launcher, the native library and both jars into the wheel, and builds them first where that is needed."""

from __future__ import annotations

import os
import platform
import subprocess
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# pip hides the machine's own packages by these, and the build needs its pip to fetch the linker.
ISOLATION = ("PYTHONPATH", "PYTHONNOUSERSITE", "PIP_BUILD_TRACKER")


class Hook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if platform.system() != "Linux":
            raise SystemExit("firesteel: the native library runs on Linux only: install it there, or in a container")
        self.scratch = tempfile.TemporaryDirectory(prefix="firesteel-wheel-")
        home = os.path.join(self.scratch.name, "home")
        environment = {name: value for name, value in os.environ.items() if name not in ISOLATION}
        script = os.path.join(self.root, "scripts", "provide.sh")
        if subprocess.run(["bash", script, "home", home], env=environment, stdin=subprocess.DEVNULL).returncode:
            raise SystemExit("firesteel: could not build the jars: the lines above say why")
        build_data["force_include"][home] = "firesteel/home"
        build_data["tag"] = f"py3-none-manylinux_2_17_{platform.machine()}"
        build_data["pure_python"] = False

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
