"""A real InfluxDB 1.x, and VictoriaMetrics for `/api/v2/write`.

`python -m tests.peers.influxd` unpacks both where they are missing, or says why it cannot.
"""

import base64
import json
import ssl
import subprocess
import urllib.parse
import urllib.request
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from tests.peers import Peer, debian, free_port, wait_for

PACKAGES = {"influxd": "influxdb", "victoria-metrics": "victoria-metrics"}

_CONFIG = """
reporting-disabled = true
reporting-enabled = false
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = '{folder}/meta'
[data]
dir = '{folder}/data'
wal-dir = '{folder}/wal'
query-log-enabled = false
[monitor]
store-enabled = false
[logging]
level = "warn"
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
auth-enabled = {auth}
https-enabled = {tls}
https-certificate = '{folder}/server.pem'
{http}
"""


class _Server(Peer):
    """A process on a free loopback port. It keeps its port and its data over a restart."""

    program = ""

    def __init__(self, folder, scheme="http"):
        self.path = debian.find(self.program)
        if self.path is None:
            import pytest

            pytest.skip(f"no {self.program}: `python -m tests.peers.influxd` fetches it")
        self.folder = Path(folder) / self.program
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        self.process = None
        self._headers = {}
        self._trust = None

    def stop(self):
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(10)
            finally:
                self.kill()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self):
        self.stop()
        self.start()

    def request(self, path, body=None, **parameters):
        url = f"{self.url}{path}?{urllib.parse.urlencode(parameters)}"
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self._trust)
        )
        with opener.open(urllib.request.Request(url, body, self._headers), timeout=120) as answer:
            return answer.read()

    def _launch(self, *arguments):
        log = self.folder / "log"
        with log.open("ab") as file:
            self.process = subprocess.Popen([self.path, *arguments], stdout=file, stderr=file)

        def answers():
            assert self.process.poll() is None, log.read_text()
            try:
                self.request("/ping")
            except OSError:
                return False
            return True

        try:
            wait_for(answers, 60)
        except BaseException:
            self.kill()
            raise


class Influxd(_Server):
    """`with Influxd(tmp_path) as influxd:` has an empty database. Without influxd it skips.

    `auth` is `(user, password)`. With `tls`, `ca_file` is the private CA's certificate. `http` is
    further lines for the config's `[http]` table.
    """

    program = "influxd"

    def __init__(self, folder, database="plant", *, auth=None, tls=False, http=""):
        super().__init__(folder, "https" if tls else "http")
        self.database = database
        self.ca_file = make_certificates(self.folder) if tls else None
        self._trust = ssl.create_default_context(cafile=self.ca_file) if tls else None
        self._auth, self._http, self._new = auth, http, True

    def start(self):
        config = self.folder / "influxdb.conf"
        config.write_text(
            _CONFIG.format(
                folder=self.folder,
                port=self.port,
                rpc_port=free_port(),
                auth=json.dumps(bool(self._auth)),
                tls=json.dumps(bool(self.ca_file)),
                http=self._http,
            )
        )
        self._launch("run", "-config", config)
        if self._new and self._auth:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self._auth))
            secret = base64.b64encode(":".join(self._auth).encode()).decode()
            self._headers = {"Authorization": f"Basic {secret}"}
        if self._new and self.database:
            self.query(f'CREATE DATABASE "{self.database}"')
        self._new = False

    def connection(self, **keys):
        """The table of a config's connection to this server."""
        table = {"type": "influxdb", "url": self.url, "bucket": self.database}
        if self._auth:
            table |= {"username": self._auth[0], "password": self._auth[1]}
        if self.ca_file:
            table["ca_file"] = str(self.ca_file)
        return table | keys

    def write(self, lines, database=None):
        """Write lines of line protocol, with times in nanoseconds."""
        self.request("/write", "\n".join(lines).encode(), db=database or self.database)

    def query(self, influxql, database=None):
        """One statement's rows, each a dict with its series' tags. Times are nanoseconds."""
        body = urllib.parse.urlencode({"q": influxql}).encode()
        answer = self.request("/query", body, db=database or self.database or "", epoch="ns")
        (result,) = json.loads(answer)["results"]
        assert "error" not in result, result["error"]
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", ())
            for values in series.get("values", ())
        ]

    def points(self, tag=None, database=None):
        """What thermofuse wrote, of one tag or of all, in time order. An absent field is None."""
        rows = self.query('SELECT * FROM "thermofuse"', database)
        absent = dict.fromkeys(("value", "sigma", "rate"))
        return [absent | row for row in rows if tag in (None, row["tag_name"])]


class VictoriaMetrics(_Server):
    """It takes `/api/v2/write`, with any token, and keeps the numbers."""

    program = "victoria-metrics"

    def start(self):
        self._launch(
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
        )

    def series(self, name):
        """Every series of a metric, with its `metric` labels, `values` and `timestamps` in ms."""
        self.request("/internal/force_flush")
        lines = self.request("/api/v1/export", **{"match[]": name}).splitlines()
        return [json.loads(line) for line in lines]


def make_certificates(folder):
    """Write the server's key and certificate, and return the file of the CA that signed it."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def signed(name, own_key, *extensions):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=Plant CA"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=own_key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(days=1),
            not_valid_after=now + timedelta(days=1),
        )
        identifiers = (
            x509.SubjectKeyIdentifier.from_public_key(own_key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()),
        )
        for extension in (*extensions, *identifiers):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        return builder.sign(ca_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    signs_certificates = x509.KeyUsage(*[False] * 5, True, True, False, False)
    ca_file = folder / "ca.pem"
    ca_file.write_bytes(
        signed("Plant CA", ca_key, x509.BasicConstraints(True, None), signs_certificates)
    )
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    private = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(signed("historian", key, loopback) + private)
    return ca_file


if __name__ == "__main__":
    debian.fetch_all(PACKAGES)
