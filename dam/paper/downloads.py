"""The public files behind the application: where each lives, and a checked copy of it."""

import hashlib
import os
from pathlib import Path

import pandas as pd
import platformdirs

from dam.errors import InputError, require_choice
from dam.paper.folder import data_dir

HOST = "https://raw.githubusercontent.com"

#: The files that each panel is built from.
NEEDS = {
    "opioid": (
        "overdoses.rda",
        "example_data_wide.csv",
        "saipe_state.rda",
        "mid-year_pop_1990-2019.csv",
        "figS01_data.csv",
    ),
    "deaths": ("overdoses.rda", "example_data_wide.csv", "saipe_state.rda"),
    "dispensing": ("dispensing_state_year.csv", "mid-year_pop_1990-2019.csv"),
}


class DataUnavailableError(InputError):
    """A data file is not on this machine and could not be downloaded."""


class ChecksumError(InputError):
    """A data file is not the one that the registry pins."""


def registry() -> pd.DataFrame:
    """Each file's repository, commit, path, checksum, origin and licence."""
    return pd.read_csv(data_dir() / "registry.csv", index_col="file")


def fetch(name: str) -> Path:
    """A verified copy of a file: from ``DAM_DATA_DIR`` if set, else the cache, else its source."""
    entry = registry().loc[name]
    url = f"{HOST}/{entry['repository']}/{entry['commit']}/{entry['path']}"
    path = _folder() / name
    if not path.is_file():
        if chosen := os.environ.get("DAM_DATA_DIR"):
            raise _unavailable(name, url, f"it is not in DAM_DATA_DIR ({chosen})")
        if is_set("DAM_OFFLINE"):
            raise _unavailable(name, url, "DAM_OFFLINE forbids the download")
        _download(url, path, entry["sha256"])
    found = hashlib.sha256(path.read_bytes()).hexdigest()
    if found != entry["sha256"]:
        raise ChecksumError(
            f"{path} has the SHA-256 checksum {found}, where {entry['sha256']} is expected. "
            f"Replace it with an unedited copy of {url}."
        )
    return path


def available(*panels: str) -> bool:
    """Whether the files for these panels (by default ``"opioid"``) can be had.

    A file with the wrong checksum is an error, even when another file is missing.
    ``DAM_STAND_IN=1`` makes the answer no, to try the book as it is without them.
    """
    for panel in panels:
        require_choice("panel", panel, list(NEEDS))
    if is_set("DAM_STAND_IN"):
        return False
    names = dict.fromkeys(name for panel in panels or ["opioid"] for name in NEEDS[panel])
    try:
        # Files at hand go first, so that all are verified before one failed download ends the wait.
        for name in sorted(names, key=lambda name: not (_folder() / name).is_file()):
            fetch(name)
    except DataUnavailableError:
        return False
    return True


def use_stand_in(*panels: str) -> bool:
    """Whether a chapter must fall back on simulated data, for want of the files.

    Name the panels that the chapter reads: ``"opioid"`` (the default), ``"deaths"`` or
    ``"dispensing"``. After a yes, every new figure is stamped as simulated.
    """
    if available(*panels):
        return False
    from dam import plots

    plots.stamp_new_figures()
    return True


def is_set(switch: str) -> bool:
    """Whether an environment variable is switched on."""
    return os.environ.get(switch, "") not in ("", "0")


def _folder() -> Path:
    chosen = os.environ.get("DAM_DATA_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("dam") / "data"


def _download(url: str, path: Path, sha256: str) -> None:
    from dam.paper import retrieval

    try:
        retrieval.retrieve(url, path, sha256)
    except OSError as error:  # Every error of requests is one, as is a cache that can't be written.
        cause = retrieval.cause(error)
        retrieval.logger.warning("%s could not be downloaded: %s.", path.name, cause)
        raise _unavailable(path.name, url, cause) from error
    except ValueError as error:
        raise ChecksumError(
            f"The file at {url} does not have the SHA-256 checksum {sha256}, so it was discarded. "
            "Check for a proxy or a sign-in page on this network, or set DAM_OFFLINE=1."
        ) from error


def _unavailable(name: str, url: str, cause: str) -> DataUnavailableError:
    return DataUnavailableError(
        f"The data file {name} can't be had: {cause}. Save {url} in a folder and set DAM_DATA_DIR "
        "to that folder, or pass stand_in=True for simulated data of the same shape."
    )
