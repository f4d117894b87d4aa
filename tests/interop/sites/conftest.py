import shutil
from contextlib import closing

import journal
import pytest
from guestbook import Guestbook
from publisher import Publisher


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
