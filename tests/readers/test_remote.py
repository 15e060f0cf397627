import functools
import hashlib
import http.server
import threading
from dataclasses import replace

import pytest

import bayesmort as bm
from bayesmort.readers.remote import RemoteFile, fetch

CONTENT = b"age,qx\n60,0.01\n"


@pytest.fixture
def server(tmp_path, write, monkeypatch):
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("BAYESMORT_DATA", str(tmp_path / "local"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    folder = write(CONTENT, "served/table.csv").parent
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def remote(server):
    url = f"http://127.0.0.1:{server.server_port}/table.csv"
    return RemoteFile("tables", "table.csv", url, hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_downloaded_once(remote, tmp_path):
    assert fetch(remote).read_bytes() == CONTENT
    (tmp_path / "served" / "table.csv").unlink()
    assert fetch(remote) == tmp_path / "cache" / "tables" / "table.csv"


def test_a_damaged_cache_is_downloaded_again(remote):
    fetch(remote).write_bytes(b"cut")
    assert fetch(remote).read_bytes() == CONTENT


def test_the_data_folder_comes_before_any_download(remote, write, tmp_path):
    local = write(CONTENT, "local/tables/table.csv")
    assert fetch(remote) == local
    assert not (tmp_path / "cache").exists()


def test_an_altered_local_copy_is_refused(remote, write):
    write(CONTENT + b"61,0.02\n", "local/tables/table.csv")
    with pytest.raises(bm.DataError, match="SHA-256 differs"):
        fetch(remote)


def test_a_download_with_another_hash_is_not_kept(remote, tmp_path):
    with pytest.raises(bm.DataError, match="SHA-256"):
        fetch(replace(remote, sha256="0" * 64))
    assert not list((tmp_path / "cache" / "tables").iterdir())


def test_offline_the_error_says_where_to_put_which_file(remote, server):
    server.shutdown()
    server.server_close()
    with pytest.raises(bm.DataError, match=rf"{remote.url}.*tables/table\.csv.*BAYESMORT_DATA"):
        fetch(remote)
