"""A certificate authority for one test."""

import subprocess
from pathlib import Path


class Authority:
    """Its own certificate is the file `certificate`. All files are PEM."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        self._folder = folder
        self.certificate, self._key = self._request(f"{folder.name}-authority")

    def issue(self, name: str, host: str = "IP:127.0.0.1") -> tuple[Path, Path]:
        """Returns a certificate for a server or a client, and its key."""
        signed = ["-CA", str(self.certificate), "-CAkey", str(self._key)]
        return self._request(name, *signed, "-addext", f"subjectAltName={host}", "-addext", "basicConstraints=CA:false")

    def _request(self, name: str, *arguments: str) -> tuple[Path, Path]:
        certificate, key = self._folder / f"{name}.crt", self._folder / f"{name}.key"
        new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout", str(key)]
        request = ["openssl", "req", "-x509", "-days", "2", "-subj", f"/CN={name}", "-out", str(certificate)]
        subprocess.run([*request, *new_key, *arguments], check=True, capture_output=True)
        return certificate, key
