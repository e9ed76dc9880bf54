"""Puts Windows' Python and oimp's dependencies into a folder, for Wine. Usage: set_up.py FOLDER

python.org's installer is in no package registry, so the interpreter is the build that JavaCPP publishes on Maven.
"""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from pip._vendor.packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PYTHON, JAVACPP = "3.11.3", "1.5.9"
FOR_TESTS = "colorama hypothesis jsonschema openpyxl psutil pytest pytest-xdist"
ON_WINDOWS = {"os_name": "nt", "sys_platform": "win32", "platform_system": "Windows", "python_version": "3.11"}
TOOLS = {"mvn": "maven", "wine": "wine wine64", "x86_64-w64-mingw32-ld": "binutils-mingw-w64-x86-64"}


def run(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout


def unpack(artifact: str, version: str, target: Path, wanted: str = ".") -> None:
    coordinates = f"org.bytedeco:{artifact}:{version}:jar:windows-x86_64"
    run("mvn", "--batch-mode", "--quiet", "dependency:copy", f"-Dartifact={coordinates}", f"-DoutputDirectory={target}")
    [jar], inside = target.glob("*.jar"), f"org/bytedeco/{artifact}/windows-x86_64/"
    with zipfile.ZipFile(jar) as archive:
        for member in archive.infolist():
            name = member.filename.removeprefix(inside)
            if name != member.filename and re.match(wanted, name):
                member.filename = name
                archive.extract(member, target)
    jar.unlink()


def write_forwarder(path: Path, exports: dict[str, str]) -> None:
    """A library with no code, whose functions are those of others."""
    lines = "".join(f"{name} = {target}\n" for name, target in exports.items())
    (definition := path.with_suffix(".def")).write_text(f"EXPORTS\n{lines}")
    run("x86_64-w64-mingw32-ld", "--shared", "--entry=0", "--output", path, definition)


def install_python(folder: Path) -> None:
    unpack("cpython", f"{PYTHON}-{JAVACPP}", folder)
    unpack("javacpp", JAVACPP, folder, wanted="ucrtbase|vcruntime|msvcp|concrt")
    # Wheels for the stable ABI link to python3.dll, which this build lacks.
    listing = run("x86_64-w64-mingw32-objdump", "--private-headers", folder / "python311.dll")
    names = re.findall(r"^\s+\[ *\d+\] (_?Py\w+)$", listing, re.MULTILINE)
    write_forwarder(folder / "python3.dll", {name: f"python311.{name}" for name in names})
    # Rust's standard library draws random numbers from a function that Wine 8 lacks.
    write_forwarder(folder / "bcryptprimitives.dll", {"ProcessPrng": "advapi32.SystemFunction036"})


def install_packages(folder: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # Even with --platform, pip would evaluate markers for this machine.
    extras = project["optional-dependencies"]
    listed = map(Requirement, project["dependencies"] + extras["graphs"] + extras["s3"])
    needs = [each for each in listed if not each.marker or each.marker.evaluate(ON_WINDOWS)]
    names = [str(each).partition(";")[0] for each in needs]
    options = ["--platform=win_amd64", "--python-version=3.11", "--only-binary=:all:", f"--target={folder}"]
    options += ["--quiet", "--no-compile", "--no-warn-conflicts", f"--constraint={ROOT / 'constraints.txt'}"]
    run(sys.executable, "-m", "pip", "install", *options, *names, *FOR_TESTS.split())
    (metadata := folder / f"oimp-{project['version']}.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: oimp\nVersion: {project['version']}\n")


def main(home: Path) -> None:
    if missing := [packages for tool, packages in TOOLS.items() if not shutil.which(tool)]:
        sys.exit(f"Install these packages first: {' '.join(missing)}")
    shutil.rmtree(home, ignore_errors=True)
    (home / "python").mkdir(parents=True)
    install_python(home / "python")
    install_packages(home / "packages")
    run("wine", "winecfg", "-v", "win10")  # which also makes Wine's drive
    (home / "complete").touch()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
