import pytest

from studies.serving import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("data"))
    yield server
    server.kill()


@pytest.fixture
def own_server(tmp_path):
    servers = []
    yield lambda **options: servers.append(Server(tmp_path / "data", **options)) or servers[-1]
    for server in servers:
        server.kill()
