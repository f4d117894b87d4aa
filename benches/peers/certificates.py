"""Throw-away certificates, made with the openssl command."""

from pathlib import Path

from measure import output_of

RSA_2048 = ("-newkey", "rsa:2048")
P_256 = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")

CA_EXTENSIONS = """
basicConstraints = critical, CA:TRUE
keyUsage = keyCertSign
"""


class Authority:
    """A CA that is `ca.pem` in the folder, and whose leaves have its kind of key."""

    def __init__(self, folder: Path, key_kind: tuple[str, ...]) -> None:
        self._folder, self._key_kind = folder, key_kind
        self._certify("ca", CA_EXTENSIONS)

    def issue(self, name: str, extensions: str) -> None:
        """Writes NAME.pem and NAME.key. The extensions are as in x509v3_config(5)."""
        self._certify(name, extensions, "-CA", "ca.pem", "-CAkey", "ca.key")

    def _certify(self, name: str, extensions: str, *signer: str) -> None:
        (self._folder / f"{name}.cnf").write_text(f"[extensions]\n{extensions}")
        contents = ("-subj", f"/CN={name}", "-config", f"{name}.cnf", "-extensions", "extensions")
        files = ("-noenc", "-keyout", f"{name}.key", "-out", f"{name}.pem")
        command = ["openssl", "req", "-x509", *self._key_kind, *contents, *files, *signer]
        output_of(command, cwd=self._folder)
