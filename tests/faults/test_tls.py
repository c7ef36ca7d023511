"""Each command against a Mosquitto that wants a certificate and a password."""

import subprocess

import pytest

from tests import forked
from tests.scans import amsu_scan, read_recording, write_recording
from tests.servers import program, wait_for

PASSWORD, WRONG_PASSWORD = "open-sesame-7f3a", "open-barley-91c2"
OURS = "cert", "broker.cert_file is set, is in date"  # the broker need not say which
GOOD = {
    "host": "127.0.0.1",
    "ca_file": "ca.pem",
    "cert_file": "client.pem",
    "key_file": "client.key",
    "username": "station",
    "password": PASSWORD,
}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def run(name, arguments):
        command = [program(name), *arguments.split()]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def new(name):
        curve = "-newkey ec -pkeyopt ec_paramgen_curve:P-256"
        return f"req {curve} -nodes -subj /CN={name} -keyout {name}.key"

    for name in ("ca", "other-ca"):
        run("openssl", f"{new(name)} -x509 -addext keyUsage=keyCertSign -out {name}.pem")
    (folder / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    signed = {"server": "ca", "client": "ca", "expired": "ca", "stranger": "other-ca"}
    for name, by in signed.items():
        run("openssl", f"{new(name)} -out request")
        signer = f"-CA {by}.pem -CAkey {by}.key -days {-1 if name == 'expired' else 2}"
        run("openssl", f"x509 -req -in request {signer} -extfile names -out {name}.pem")
    run("mosquitto_passwd", f"-c -b users station {PASSWORD}")
    return folder


@pytest.fixture
def secured(make_station, keys):
    """Starts the broker, and gives a station whose config differs so from a good one."""
    station = make_station("mosquitto")

    def make(server="server", **changed):
        files = {"cafile": "ca.pem", "certfile": f"{server}.pem", "keyfile": f"{server}.key"}
        lines = [f"{key} {keys / name}" for key, name in files.items()]
        lines += [f"password_file {keys}/users", "require_certificate true"]
        with station.mosquitto.config.open("a") as file:
            file.write("\n".join([*lines, "allow_anonymous false\n"]))
        station.mosquitto.start()
        station.configure("broker.tls = true", 'log.level = "debug"')
        for key, value in (GOOD | changed).items():
            if value:
                station.configure(f'broker.{key} = "{keys / value if "_file" in key else value}"')
        return station

    return make


def assert_no_secret(keys, *texts):
    secrets = PASSWORD, WRONG_PASSWORD, (keys / "client.key").read_text().splitlines()[1]
    assert not [secret for secret in secrets if secret in "".join(texts)]


def test_a_scan_goes_from_feed_through_the_service_to_tail(secured, keys, tmp_path):
    station = secured()
    config, seen, said = ("--config", station.config), tmp_path / "seen", tmp_path / "said"
    station.start()
    tail = forked.Process(["tail", *config, "--count", 1, "--record", seen], said, said)
    station.cleanup.callback(tail.kill)
    wait_for(lambda: "watching" in said.read_text())
    calls = ["feed", write_recording(tmp_path / "in.scans", [amsu_scan()])], ["check"], ["status"]
    done = [forked.run(*call, *config) for call in (*calls, ["status", "--json"])]
    assert [tail.wait(), *(one.returncode for one in done)] == [0] * 5
    assert read_recording(seen)[0]["time"] == amsu_scan()["time"]
    routes = [station.service.get(route)[1] for route in ("/metrics", "/healthz", "/readyz")]
    assert station.stop() == 0
    stored = [p.read_text("latin-1") for p in station.folder.glob("state/**/*") if p.is_file()]
    printed = [one.stdout + one.stderr for one in done]
    assert_no_secret(keys, *routes, *stored, *printed, said.read_text(), station.log.read_text())


@pytest.mark.parametrize(
    ("changed", "cause", "advice"),
    [
        ({"ca_file": "other-ca.pem"}, "certificate verify failed", "broker.ca_file"),
        ({"host": "localhost"}, "not valid for 'localhost'", "the name in the certificate"),
        ({"server": "expired"}, "certificate has expired", "renew the broker's"),
        ({"password": WRONG_PASSWORD}, "Not authorized", "its password"),
        ({"cert_file": "expired.pem", "key_file": "expired.key"}, *OURS),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, *OURS),
        ({"cert_file": None, "key_file": None}, *OURS),
    ],
    ids=["ca", "name", "broker expired", "password", "ours expired", "stranger", "none"],
)
def test_every_command_names_what_is_wrong(secured, keys, tmp_path, changed, cause, advice):
    station = secured(**changed)
    station.start(ready=False)
    calls = ["feed", write_recording(tmp_path / "in.scans", [amsu_scan()])], ["tail"], ["check"]
    done = [forked.run(*call, "--config", station.config) for call in calls]
    wait_for(lambda: "broker away" in station.log.read_text())
    assert station.service.get("/readyz")[0] == 503
    said = [station.log.read_text(), *(one.stdout + one.stderr for one in done)]
    assert [one.returncode for one in done] == [2] * 3
    assert all(cause in one and "Traceback" not in one for one in said), said
    assert advice in said[-1]
    assert_no_secret(keys, *said)


@pytest.mark.parametrize(
    "line",
    [
        f'password = ["{PASSWORD}"]',
        f'pasword = "{PASSWORD}"',
        f'password = "{PASSWORD}',
        f'password = "{PASSWORD}"',  # with no username
    ],
)
def test_a_mistake_in_the_config_does_not_show_the_password(keys, tmp_path, line):
    (config := tmp_path / "station.toml").write_text(f"[broker]\n{line}\n")
    done = forked.run("check", "--config", config)
    assert done.stdout.startswith("FIX   config")
    assert_no_secret(keys, done.stdout, done.stderr)
