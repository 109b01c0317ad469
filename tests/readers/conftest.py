import socket

import pytest

from malariafit.datasets import download
from malariafit.errors import DataError
from malariafit.workflow.read import read


@pytest.fixture
def closed_port_url():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))  # Bound but not listening, so connections are refused.
        yield f"http://127.0.0.1:{unused.getsockname()[1]}"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory, closed_port_url):
    """Keep every test away from GitHub and from the user's cache."""
    monkeypatch.setattr(download, "GITHUB", closed_port_url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("MALARIAFIT_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def save(tmp_path):
    def write(content, name="prevalence.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def refusal():
    def message(*sources, **options):
        with pytest.raises(DataError) as caught:
            read(*sources, **options)
        return str(caught.value)

    return message
