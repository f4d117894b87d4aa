"""The wallet at login. Each entry is read by a real parser, in a home folder of the test's own."""

import json
import os
import plistlib
import pty
import shutil
import signal
import subprocess
import urllib.error
import urllib.request

import pytest

from town import OBOL, wait_for

AWKWARD = "a b'c\"d %h %% $HOME ${HOME} `id` \\n <&> ;=é"


class Account:
    """Someone's login, with the program and her wallet in folders with awkward names."""

    def __init__(self, town):
        self.town = town
        self.home = town.home / "home"
        self.runtime = town.home / "runtime"
        self.runtime.mkdir(mode=0o700)
        self.program = town.home / AWKWARD / "obol"
        self.program.parent.mkdir()
        shutil.copy(OBOL, self.program)
        self.wallet = town.home / AWKWARD / "wallet $USER\\"
        self.port = town.port("proxy")
        self.environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.home),
            "XDG_RUNTIME_DIR": str(self.runtime),
        }

    def run(self, *command, exits=0, **variables):
        done = subprocess.run(
            command,
            cwd=self.town.home,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert done.returncode == exits, f"{command}: {done.stderr}"
        return done

    def autostart(self, *arguments, exits=0):
        relative = str(self.wallet.relative_to(self.town.home))
        command = (self.program, "wallet", "autostart", *arguments)
        return self.run(*command, exits=exits, OBOL_WALLET=relative)

    def turn_on(self):
        self.autostart("on", "--port", str(self.port))
        status = json.loads(self.autostart("status", "--json").stdout)
        assert status["enabled"]
        assert (status["wallet"], status["port"]) == (str(self.wallet), self.port)
        return status["file"]

    def entries(self):
        return sorted(path.name for path in self.home.rglob("obol-wallet.*"))

    def log_in(self, *command):
        """Runs the entry's command, and requires that it serves her wallet and logs no secret."""
        program, *arguments = command
        self.town.spawn("login", *arguments, program=program, ready="running", env=self.environment)
        return self.check_running()

    def check_running(self):
        link = self.run(OBOL, "proxy", "--wallet", self.wallet).stdout.strip()
        assert link.startswith(f"http://localhost:{self.port}/")
        assert link.split("secret=")[1] not in self.town.log("login")
        return link


@pytest.fixture
def account(town):
    account = Account(town)
    yield account
    account.program.unlink()


def command_of(account, unit):
    """The arguments as systemd parsed them. It turns `$$` into `$` only when it runs them."""
    verify = ("systemd-analyze", "--user", "--man=no", "verify", unit)
    assert "obol-wallet" not in account.run(*verify).stderr
    dump = account.run(*verify, SYSTEMD_LOG_LEVEL="debug").stdout
    line = dump.split("Command Line: ")[1].splitlines()[0]
    words = account.run("sh", "-c", f"printf '%s\\n' {line}").stdout.splitlines()
    assert not any("$" in word.replace("$$", "") for word in words)
    return [word.replace("$$", "$") for word in words]


def test_systemd_starts_her_wallet(account):
    (account.runtime / "systemd").mkdir()
    unit = account.turn_on()
    enabled = account.home / ".config/systemd/user/default.target.wants/obol-wallet.service"
    assert str(enabled.resolve()) == unit
    account.log_in(*command_of(account, unit))

    enabled.unlink()
    assert account.autostart("status").stdout == "off\n"


def test_a_desktop_starts_her_wallet_where_there_is_no_systemd(account):
    entry = account.turn_on()
    assert entry == str(account.home / ".config/autostart/obol-wallet.desktop")
    # gio ends at once, and leaves the wallet in the process group that it was given.
    with open(account.town.home / "login.log", "wb") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        gio = subprocess.Popen(
            ["gio", "launch", entry], env=account.environment, start_new_session=True, **streams
        )
    try:
        wait_for(lambda: "running" in account.town.log("login"), "the wallet starts")
        account.check_running()
    finally:
        os.killpg(gio.pid, signal.SIGKILL)
        gio.wait()


def test_a_launch_agent_starts_a_locked_wallet_that_asks_in_the_browser(account):
    town = account.town
    town.certify("person", "alice@example.org", "alice")
    (town.home / "password").write_text("a long password\n")
    encrypt = "openssl pkey -in alice.key -aes256 -passout file:password -out locked.key"
    account.run(*encrypt.split())
    init = "wallet init --cert alice.pem --key locked.key --trust ca/anchor.pem"
    init += f" --bank {town.url('bank')} --account alice --password-file password"
    account.run(OBOL, "--wallet", account.wallet, *init.split())

    printed = account.autostart("print", "--format", "launchd", "--port", str(account.port))
    agent = plistlib.loads(printed.stdout.encode())
    assert agent["RunAtLoad"] is True
    assert account.entries() == []
    link = account.log_in(*agent["ProgramArguments"])
    handlers = (urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor())
    with pytest.raises(urllib.error.HTTPError, match="423") as locked:
        urllib.request.build_opener(*handlers).open(link, timeout=120)
    assert 'type="password"' in locked.value.read().decode()


def test_there_is_one_entry_at_most_and_off_leaves_none(account):
    assert account.autostart("status").stdout == "off\n"
    account.turn_on()
    assert account.entries() == ["obol-wallet.desktop"]
    (account.runtime / "systemd").mkdir()
    for _ in range(2):
        account.turn_on()
        assert account.entries() == ["obol-wallet.service"] * 2
    assert account.autostart("status").stdout == "on\n"

    assert "no longer" in account.autostart("off").stderr
    assert "No wallet was set" in account.autostart("off").stderr
    assert [path for path in account.home.rglob("*") if not path.is_dir()] == []
    assert json.loads(account.autostart("status", "--json").stdout)["enabled"] is False


def test_what_an_entry_cannot_hold_is_refused(account):
    assert "--port" in account.autostart("on", "--port", "0", exits=2).stderr
    account.wallet = account.town.home / "two\nlines"
    assert "control character" in account.autostart("on", exits=1).stderr
    assert account.entries() == []


def test_on_a_terminal_the_running_wallet_opens_with_a_link_that_works_once(town, chromium):
    lasting = town.proxy()
    opener = town.home / "bin/xdg-open"
    opener.parent.mkdir()
    opener.write_text('#!/bin/sh\necho "$1" >opening && /bin/mv opening opened\n')
    opener.chmod(0o755)
    controller, terminal = pty.openpty()
    with open(controller), open(terminal):
        printed = subprocess.check_output(
            [OBOL, "proxy", "--wallet", "alice.wallet"],
            cwd=town.home,
            env={"PATH": str(opener.parent)},
            stdin=terminal,
            stderr=terminal,
            text=True,
            timeout=120,
        )
    assert printed.strip() == lasting
    wait_for((town.home / "opened").exists, "a browser is opened")
    link = (town.home / "opened").read_text().strip()
    for status in [200, 403]:
        with chromium.new_context() as context:
            assert context.new_page().goto(link, timeout=60_000).status == status
