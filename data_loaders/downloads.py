"""Finding a published file: in `BMC_DATA_DIR`, then in the cache, then at its publisher."""

import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

import pooch
import requests

from bmc.errors import InputError
from bmc.places import cache_home

_CONNECT_SECONDS, _READ_SECONDS = 5, 30


class DataUnavailableError(InputError):
    """A named data set cannot be had on this machine."""


@dataclass(frozen=True)
class Archived:
    """A file within a publisher's zip archive."""

    path: str  # under the data folder
    url: str
    sha256: str
    member: str

    def locate(self) -> Path:
        """The file, downloaded if it is not here yet."""
        cached = cache_home() / "data" / self.path
        own = os.environ.get("BMC_DATA_DIR")
        for candidate in [Path(own).expanduser() / self.path, cached] if own else [cached]:
            if candidate.is_file():
                return candidate
        try:
            self._download(cached)
        except requests.HTTPError as error:
            cause = f"the server answered {getattr(error.response, 'status_code', 'with an error')}"
        except requests.RequestException:
            cause = "the server could not be reached"
        except (ValueError, KeyError, zipfile.BadZipFile):
            cause = "the archive there is not the one whose checksum bmc knows"
        except OSError as error:
            cause = f"the cache cannot be written ({error.strerror})"
        else:
            return cached
        raise DataUnavailableError(
            f"{self.path} is not on this machine, and {cause}. Get {self.url}, take "
            f"{self.member} out of it, and save it as {cached}, or as {self.path} in the folder "
            "that BMC_DATA_DIR names."
        )

    def _download(self, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        pooch.get_logger().setLevel("ERROR")
        downloader = pooch.HTTPDownloader(timeout=(_CONNECT_SECONDS, _READ_SECONDS))
        # The file appears whole or not at all, so processes that start together can share it.
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            archive = pooch.retrieve(
                self.url, self.sha256, "archive.zip", scratch, None, downloader
            )
            with zipfile.ZipFile(archive) as members:
                Path(members.extract(self.member, scratch)).replace(target)
