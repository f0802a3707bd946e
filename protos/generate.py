"""Write the Python stubs of the schemas, or with --check, fail if they are not fresh."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
STUBS = "cotree/**/*_pb2*.py*"


def generate(target: Path) -> None:
    schemas = sorted(ROOT.glob("cotree/**/*.proto"))
    services = [path for path in schemas if "\nservice " in path.read_text(encoding="utf-8")]
    scripts = Path(sysconfig.get_path("scripts"))
    for sources, outputs in (schemas, ("python", "mypy")), (services, ("grpc_python", "mypy_grpc")):
        plugin = f"protoc-gen-{outputs[1]}"
        command = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={ROOT}"]
        command += [f"--plugin={plugin}={scripts / plugin}"]
        command += [f"--{outputs[0]}_out={target}", f"--{outputs[1]}_out=quiet:{target}"]
        subprocess.run([*command, *map(str, sources)], check=True)


def stubs_under(root: Path) -> dict[Path, bytes]:
    paths = (path for path in root.glob(STUBS) if path.suffix in (".py", ".pyi"))
    return {path.relative_to(root): path.read_bytes() for path in paths}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing")
    check = parser.parse_args().check
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder))
        fresh = stubs_under(Path(folder))
    present = stubs_under(ROOT)
    stale = sorted(path for path in fresh | present if fresh.get(path) != present.get(path))
    for path in stale:
        if check:
            print(f"{path} is stale: run python protos/generate.py", file=sys.stderr)
        elif path in fresh:
            (ROOT / path).write_bytes(fresh[path])
        else:
            (ROOT / path).unlink()
    return 1 if check and stale else 0


if __name__ == "__main__":
    sys.exit(main())
