import shutil
from contextlib import closing

import journal
import pytest
from browsers import Chromium, Firefox, running_firefox
from guestbook import Guestbook
from publisher import Publisher


@pytest.fixture(scope="session")
def firefox(tmp_path_factory):
    with running_firefox(tmp_path_factory.mktemp("firefox")) as marionette:
        yield marionette


def open_browser(request, name):
    driver = {"chromium": Chromium, "firefox": Firefox}[name]
    return closing(driver(request.getfixturevalue(name)))


@pytest.fixture(params=["chromium", "firefox"])
def browser(request):
    with open_browser(request, request.param) as browser:
        yield browser


@pytest.fixture
def other_browser(request, browser):
    name = "firefox" if isinstance(browser, Chromium) else "chromium"
    with open_browser(request, name) as other:
        yield other


@pytest.fixture
def publisher(tmp_path):
    publisher = Publisher(tmp_path)
    yield publisher
    publisher.close()
    for log in tmp_path.glob("*.log"):
        assert "panicked" not in log.read_text()


@pytest.fixture(scope="session")
def built_journal(tmp_path_factory):
    return journal.build(tmp_path_factory.mktemp("journal"))


@pytest.fixture
def journal_folder(publisher, built_journal):
    """The MkDocs site, in the publisher's folder."""
    return shutil.copytree(built_journal, publisher.folder, copy_function=shutil.copy)


@pytest.fixture
def guestbook():
    with closing(Guestbook()) as guestbook:
        yield guestbook
