"""Makes the message classes from the repository's .proto files. A source distribution has them already."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileProtos(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        is_source_distribution = (root / "PKG-INFO").exists()
        if is_source_distribution:
            return
        source = root / "src"
        protos = (root / "../../proto").resolve()
        files = [str(path) for path in protos.glob("headwater/v1/*.proto")]
        if protoc.main(["protoc", f"-I{protos}", f"--python_out={source}", f"--pyi_out={source}", *files]) != 0:
            raise RuntimeError(f"the files in {protos} do not compile")
