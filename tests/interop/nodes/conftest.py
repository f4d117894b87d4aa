import pytest
from market import Market
from postgres import PASSWORD, Postgres


@pytest.fixture(scope="session")
def postgres():
    cluster = Postgres()
    yield cluster
    cluster.close()


@pytest.fixture
def market(tmp_path, postgres):
    market = Market(tmp_path, postgres)
    yield market
    market.close()
    for log in tmp_path.glob("*.log"):
        assert PASSWORD not in log.read_text()
        assert "panicked" not in log.read_text()
