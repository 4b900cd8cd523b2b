"""What `_SUCCESS` holds: what a result was computed from, and the digests of its files."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Self

from fewpass.connectors.storage.files import StoredFile
from fewpass.errors import InfrastructureError

#: Of the whole output folder. Fields and files may be added; any other change needs a new number.
FORMAT_VERSION = 1


class Untrusted(InfrastructureError):
    """An output is not as a job left it. The message says how."""


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What a result was computed from."""

    inputs: tuple[StoredFile, ...]
    options: dict[str, Any]
    #: How the input's ids were understood; see `describe_ids`.
    ids: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """The content of `_SUCCESS`."""

    date: str
    basis: Basis
    #: The SHA-256 of each of the other files, by name.
    digests: dict[str, str]

    def encode(self) -> bytes:
        """JSON with a checksum, so that an edit of the manifest itself is noticed too."""
        content = {
            "format_version": FORMAT_VERSION,
            "date": self.date,
            "options": self.basis.options,
            "ids": self.basis.ids,
            "sha256": self.digests,
            "inputs": [
                {"path": file.path, "size": file.size, "version": file.version}
                for file in self.basis.inputs
            ],
        }
        return json.dumps({**content, "checksum": digest_of(content)}, indent=2).encode() + b"\n"

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """The manifest in a `_SUCCESS` file. Raises `Untrusted` for anything else."""
        try:
            content = json.loads(data)
            if (version := content["format_version"]) != FORMAT_VERSION:
                raise Untrusted(f"it has format version {version}, not {FORMAT_VERSION}")
            if content.pop("checksum") != digest_of(content):
                raise Untrusted("its _SUCCESS was edited")
            inputs = tuple(
                StoredFile(file["path"], file["size"], file["version"])
                for file in content["inputs"]
            )
            basis = Basis(inputs=inputs, options=content["options"], ids=content["ids"])
            return cls(date=content["date"], basis=basis, digests=dict(content["sha256"]))
        except (ValueError, KeyError, TypeError):
            raise Untrusted("its _SUCCESS holds no manifest") from None


def digest_of(value: Any) -> str:
    """The SHA-256 of a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def digest_of_file(stored: StoredFile) -> str:
    """The SHA-256 of its content."""
    digest = hashlib.sha256()
    with stored.open() as file:
        while piece := file.read(8 << 20):
            digest.update(piece)
    return digest.hexdigest()
