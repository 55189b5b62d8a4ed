"""Downloads, from a local server."""

import hashlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from mmfa.datasets.known.download import DownloadError, download
from tests.support import run_mmfa


def edition(name="ml-1m/ratings.dat"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(name, "1::2::3::4\n" * 100)
    return packed.getvalue()


@pytest.fixture
def served(monkeypatch):
    """By path: the body, and the length that is claimed for it."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body, length = files.get(self.path, (b"", 0))
            self.send_response(200 if self.path in files else 404)
            self.send_header("Content-Length", str(length or len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("MMFA_MOVIELENS_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield files
        server.shutdown()


def test_a_download_shows_the_terms_is_checked_and_is_kept(served, tmp_path):
    body = edition()
    served |= {"/ml-1m.zip": (body, None), "/ml-1m.zip.md5": (f"MD5 = {hashlib.md5(body).hexdigest()}".encode(), None)}
    done = run_mmfa("download", "ml-1m", tmp_path, "--json")
    assert "GroupLens" in done.stderr
    assert json.loads(done.stdout)["bytes"] == len(body)
    served.clear()
    assert download("ml-1m", tmp_path).read_bytes() == body


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "404"),
        ({"/ml-1m.zip": (edition()[:500], 5000)}, "cut short"),
        ({"/ml-1m.zip": (b"<html>", None)}, "not a sound zip"),
        ({"/ml-1m.zip": (edition("other.txt"), None)}, "no ratings.dat"),
        ({"/ml-1m.zip": (edition(), None), "/ml-1m.zip.md5": (b"0" * 32, None)}, "checksum"),
        ({"/ml-1m.zip": (edition(), 2**40)}, "larger"),
    ],
)
def test_a_failed_download_leaves_no_file(served, tmp_path, files, cause):
    served |= files
    with pytest.raises(DownloadError, match=cause):
        download("ml-1m", tmp_path)
    assert not list(tmp_path.iterdir())
