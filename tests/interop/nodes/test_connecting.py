"""Reaching PostgreSQL, and moving to it."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from market import BANK
from postgres import PASSWORD


@pytest.fixture
def check(market):
    market.certify("bank", "bank.localhost", "bank")

    def check(url, exits=1):
        market.configure("bank", "bank", market.port("bank"), url, BANK)
        # From another folder, so that the URL's paths must be relative to the configuration.
        said = market.obol("check", market.home / "bank.toml", exits=exits, cwd="/").stderr
        assert PASSWORD not in said
        return said

    return check


def test_the_server_is_verified_and_no_error_shows_the_password(market, postgres, check):
    url = market.new_database("bank")
    shutil.copy(postgres.home / "other-ca.crt", market.home / "other.pem")
    assert "in order" in check(url, exits=0)
    assert market.sql("bank", "SELECT COUNT(*) FROM pg_tables WHERE tableowner = 'obol'") == "0"
    other_ca = url.replace("postgres-ca", "other")
    for wrong, cause in [
        (other_ca, "certificate"),
        (f"{other_ca}&sslmode=require", "certificate"),
        (url.replace("localhost", "127.0.0.1"), "certificate"),
        (url.replace("postgres-ca", "missing"), "missing.pem"),
        (f"{url}&sslmode=disable", "no encryption"),
        (f"{url}&sslmod=disable", "unknown parameter"),
        (url.replace(PASSWORD, f"{PASSWORD}x"), "authentication failed"),
        (url.replace(PASSWORD, f"12/{PASSWORD}"), "%2F"),
        (url.replace(PASSWORD, f"x#{PASSWORD}"), "%23"),
        (url.replace(f":{postgres.port}", f":{market.port('nothing')}"), "refused"),
        (url.replace("postgres:", "mysql:"), "postgres:// URL"),
        (postgres.url("absent"), "does not exist"),
        (postgres.url(postgres.create("ENCODING LATIN1 TEMPLATE template0")), "UTF8"),
    ]:
        assert cause in check(wrong), wrong


def test_a_client_certificate_logs_in(market, postgres, check):
    postgres.sql("postgres", "CREATE ROLE certified LOGIN")
    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    postgres.certify("certified", *signed)
    for file in ["certified.crt", "certified.key"]:
        shutil.copy(postgres.home / file, market.home)
    url = market.new_database("bank").replace(f"obol:{PASSWORD}", "certified")
    assert "client certificate" in check(url)
    check(f"{url}&sslcert=certified.crt&sslkey=certified.key", exits=0)


def test_a_server_that_does_not_sync_is_refused(market, postgres, check):
    url = market.new_database("bank")
    postgres.kill()
    postgres.start("-c", "fsync=off")
    try:
        assert "fsync = off" in check(url)
    finally:
        postgres.kill()
        postgres.start()


def test_backup_and_restore_point_to_pg_dump(market, check):
    check(market.new_database("bank"), exits=0)
    assert "pg_dump" in market.run("database backup bank.toml --out copy", exits=1).stderr
    assert "pg_restore" in market.run("database restore bank.toml copy", exits=1).stderr


def test_writers_that_start_together_migrate_once_and_exclude_each_other(market, check):
    check(market.new_database("bank"), exits=0)
    opening = "bank open bank.toml alice --holder alice@example.org"
    deposits = [f"bank deposit bank.toml alice 1 --ref {number // 2}" for number in range(24)]
    with ThreadPoolExecutor(8) as together:
        list(together.map(market.run, [opening] * 8))
        list(together.map(market.run, deposits))
    assert market.balance() == "12.00"


def test_a_deployment_is_copied_whole_and_carries_on(market, postgres):
    market.open(sqlite=".").buy()
    market.run("bank voucher bank.toml 1 --count 450")
    statement = market.run("bank statement bank.toml alice").stdout
    urls = {name: market.new_database(name) for name in ["bank", "shop"]}
    copy = f"database copy bank.toml --to {urls['bank']}"
    assert "stop the daemon" in market.run(copy, exits=1).stderr
    market.kill("bank")
    market.kill("shop")

    # PostgreSQL refuses this table after all the others have been written.
    market.sqlite("bank.db", "CREATE TABLE later (a TEXT); INSERT INTO later VALUES (char(0))")
    assert "nothing was copied" in market.run(copy, exits=1).stderr
    assert market.sql("bank", "SELECT COUNT(*) FROM pg_tables WHERE tableowner = 'obol'") == "0"
    market.sqlite("bank.db", "UPDATE later SET a = 'née'")

    for name, url in urls.items():
        market.run(f"database copy {name}.toml --to {url}")
        assert "not empty" in market.run(f"database copy {name}.toml --to {url}", exits=1).stderr
        market.edit(f"{name}.toml", f"./{name}.db", url)
        market.start(name)
    assert market.sql("bank", "SELECT a, (SELECT COUNT(*) FROM vouchers) FROM later") == "née|450"
    assert market.sql("bank", "SELECT 'deposits_by_reference'::regclass")
    assert market.run("bank statement bank.toml alice").stdout == statement
    market.buy()
    assert market.assert_whole() == 2
