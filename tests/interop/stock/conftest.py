import pytest
from programs import Kerberos

OFFERS = """
embed_credentials = true
[[merchant.offer]]
path = "/about.html"
public = true
[[merchant.offer]]
path = "/free/**"
price = "0"
[[merchant.offer]]
path = "/licensed/**"
price = "2.00"
[[merchant.offer.member]]
group = "student"
issuer = "uni.localhost"
price = "0"
[[merchant.offer]]
path = "/calls/**"
price = "0.0025"
charge = "each"
[[merchant.offer]]
path = "/papers/**"
price = "0.50"
"""


@pytest.fixture
def kerberos(town):
    kerberos = Kerberos(town)
    yield kerberos
    kerberos.close()


@pytest.fixture
def market(town):
    """A bank, alice with 10.00, and a shop that answers kinit."""
    town.bank()
    town.person("alice", "10")
    for folder in ("free", "licensed", "calls", "papers"):
        town.stock("shop", f"/{folder}/a.txt", f"the goods in {folder}")
    town.shop("shop", OFFERS, top=f'kerberos_listen = "127.0.0.1:{town.port("pkinit")}"')
    return town
