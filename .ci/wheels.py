"""Checks that wheels alone can install ropf, on each platform and each Python version that it claims.

pip's `--platform` and `--python-version` choose wheels, but pip evaluates markers for the machine that it runs on.
So they are evaluated here: ropf's own before pip runs, and those of its dependencies on what pip has chosen.
"""

import argparse
import json
import subprocess
import sys
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PYTHONS = [line.split()[-1] for line in PROJECT["classifiers"] if "Python :: 3." in line]


class Platform(NamedTuple):
    system: str
    sys_platform: str
    machine: str
    tags: list[str]


def _linux(machine: str) -> Platform:
    """With glibc 2.35. pip adds older tags by itself for macOS, but not for these."""
    tags = [f"manylinux_2_{minor}_{machine}" for minor in range(35, 4, -1)]
    return Platform("Linux", "linux", machine, [*tags, f"manylinux2014_{machine}"])


PLATFORMS = {
    "linux-x86_64": _linux("x86_64"),
    "linux-arm": _linux("aarch64"),
    "macos-x86_64": Platform("Darwin", "darwin", "x86_64", ["macosx_14_0_x86_64"]),
    "macos-arm": Platform("Darwin", "darwin", "arm64", ["macosx_14_0_arm64"]),
    "windows": Platform("Windows", "win32", "AMD64", ["win_amd64"]),
}


def applying(lines: Iterable[str], extras: Iterable[str], platform: Platform, python: str) -> set[str]:
    """The requirements that hold there, without their markers, and with ropf's own extras written out."""
    facts = {
        "os_name": "nt" if platform.system == "Windows" else "posix",
        "platform_system": platform.system,
        "sys_platform": platform.sys_platform,
        "platform_machine": platform.machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
    }
    found = set()
    for requirement in map(Requirement, lines):
        marker, requirement.marker = requirement.marker, None
        if marker and not any(marker.evaluate(facts | {"extra": extra}) for extra in ("", *extras)):
            continue
        if requirement.name == PROJECT["name"]:
            for extra in requirement.extras:
                found |= applying(PROJECT["optional-dependencies"][extra], (), platform, python)
        else:
            found.add(str(requirement))
    return found


def resolve(extras: list[str], platform: Platform, python: str) -> list[dict[str, Any]]:
    """The metadata of what would be installed. Raises `CalledProcessError` if pip finds no such set."""
    wanted = applying([*PROJECT["dependencies"], *(f"ropf[{extra}]" for extra in extras)], (), platform, python)
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--only-binary", ":all:", "--ignore-installed"]
    command += ["--quiet", "--report", "-", "--target", "unused", "--python-version", python]
    command += [f"--platform={tag}" for tag in platform.tags]
    while True:
        report = subprocess.run([*command, *sorted(wanted)], capture_output=True, check=True, encoding="utf-8").stdout
        chosen = [item["metadata"] for item in json.loads(report)["install"]]
        versions = {canonicalize_name(package["name"]): package["version"] for package in chosen}
        needed = {
            line
            for package in chosen
            for line in applying(package.get("requires_dist", ()), _extras_of(package, wanted), platform, python)
        }
        if not (missed := {line for line in needed if not _is_met(Requirement(line), versions)} - wanted):
            return chosen
        wanted |= missed


def _extras_of(package: dict[str, Any], wanted: set[str]) -> set[str]:
    name = canonicalize_name(package["name"])
    return {extra for each in map(Requirement, wanted) if canonicalize_name(each.name) == name for extra in each.extras}


def _is_met(requirement: Requirement, versions: dict[Any, str]) -> bool:
    version = versions.get(canonicalize_name(requirement.name))
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", help="extras to install as well, such as all")
    parser.add_argument("--platform", action="append", choices=PLATFORMS, help="only this platform")
    parser.add_argument("--python", action="append", help="only this version")
    options, failures = parser.parse_args(), 0
    for name in options.platform or PLATFORMS:
        for python in options.python or PYTHONS:
            try:
                chosen = resolve(options.extras, PLATFORMS[name], python)
            except subprocess.CalledProcessError as error:
                failures += 1
                outcome = "FAILED " + error.stderr.strip().rpartition("ERROR: ")[2]
            else:
                shown = [p for p in chosen if p["name"].lower() in ("numba", "ipyopt", "pounce-solver")]
                outcome = f"{len(chosen)} wheels: " + ", ".join(sorted(f"{p['name']} {p['version']}" for p in shown))
            print(f"{name:13} {python}  {outcome}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
