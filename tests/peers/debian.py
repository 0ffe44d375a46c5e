"""Finds a program, or unpacks Debian's package of it into `.peers`, without root."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.peers import UNPACKED


class Unavailable(Exception):
    """Why a program cannot be had."""


def find(program):
    """The program's path, on PATH or unpacked earlier, or None."""
    folders = [os.environ.get("PATH", ""), str(UNPACKED / program / "usr" / "bin")]
    return shutil.which(program, path=os.pathsep.join(folders))


def fetch(program, package):
    """The program's path, after unpacking its package if need be."""
    if found := find(program):
        return found
    if not (shutil.which("apt-get") and shutil.which("dpkg")):
        raise Unavailable("it is not on PATH, and there is no apt-get to fetch it with")
    UNPACKED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=UNPACKED) as name:
        folder = Path(name)
        try:
            _run(folder, "apt-get", "download", package)
        except Unavailable:
            _download_with_private_lists(folder, package)
        _run(folder, "dpkg", "-x", next(folder.glob("*.deb")), "unpacked")
        shutil.rmtree(UNPACKED / program, ignore_errors=True)
        (folder / "unpacked").rename(UNPACKED / program)
    if found := find(program):
        return found
    raise Unavailable(f"the package {package} does not hold it")


def fetch_all(packages):
    """Say where each program is, or why it cannot be had."""
    for program, package in packages.items():
        try:
            print(f"{program}: {fetch(program, package)}")
        except (Unavailable, OSError) as error:
            print(f"{program} is missing, so its tests will be skipped: {error}")


def _download_with_private_lists(folder, package):
    """A new machine's package lists are empty, and only root may fill the system's."""
    for part in ("lists/partial", "cache"):
        (folder / part).mkdir(parents=True)
    private = ["-o", f"Dir::State::Lists={folder}/lists", "-o", f"Dir::Cache={folder}/cache"]
    _run(folder, "apt-get", *private, "update")
    _run(folder, "apt-get", *private, "download", package)


def _run(folder, *command):
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=300, check=False
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"{command[0]} took more than five minutes") from None
    if done.returncode:
        raise Unavailable(f"{command[0]} said: {done.stderr.strip()[-300:]}")
