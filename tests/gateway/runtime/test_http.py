import socket
import threading
import time
from contextlib import suppress

import pytest

from gateway.runtime.http import BoundedSession
from gateway.runtime.logs import describe


class RawPeer:
    """Answers one request with `first`, and then with `drip` again and again until the caller hangs up."""

    def __init__(self, first, drip=b""):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}/secret"
        self.request = None
        self.ended = threading.Event()
        threading.Thread(target=self._serve, args=(first, drip), daemon=True).start()

    def _serve(self, first, drip):
        with self.listener, self.listener.accept()[0] as connection, suppress(OSError):
            self.request = connection.recv(65536)
            connection.sendall(first)
            while drip:
                connection.sendall(drip)
                time.sleep(0.02)
        self.ended.set()


@pytest.mark.parametrize(
    "first",
    [
        b"HTTP/1.1 200 OK\r\nX-Slow: ",
        b"HTTP/1.0 200 OK\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;",
        b"HTTP/1.1 302 Found\r\nLocation: /elsewhere\r\n\r\n",
    ],
    ids=["headers", "body", "chunk size", "body of a redirect"],
)
def test_a_peer_that_drips_is_cut_off_at_the_deadline(first):
    peer = RawPeer(first, drip=b"x")
    with pytest.raises(TimeoutError):
        BoundedSession(None, 0.3).get(peer.url)
    assert peer.ended.wait(10)


def test_a_request_whose_name_lookup_outlasts_the_deadline_is_never_sent(monkeypatch):
    peer = RawPeer(b"")
    given_up = threading.Event()
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments: given_up.wait(10) and look_up(*arguments))
    with pytest.raises(TimeoutError):
        BoundedSession(None, 0.2).post(peer.url, data=b"late")
    given_up.set()
    assert peer.ended.wait(10) and peer.request == b""


@pytest.mark.parametrize("location", [b"/caf\xe9", b"http://[broken"])
def test_a_redirect_is_an_answer_like_any_other(location):
    peer = RawPeer(b"HTTP/1.1 302 Found\r\nLocation: %b\r\nContent-Length: 2\r\n\r\nno" % location)
    response = BoundedSession(None, 10).post(peer.url, json={})
    assert (response.status_code, response.text) == (302, "no")


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"MSH|^~\\&|\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nshort",
        b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\nnot gzip",
    ],
)
def test_a_broken_answer_is_an_error_that_keeps_the_address_secret(answer):
    with pytest.raises(OSError) as caught:
        BoundedSession(None, 10).get(RawPeer(answer).url)
    assert describe(caught.value) == "the connection ended without a whole answer"
    assert "secret" not in str(caught.value)


def test_only_the_named_proxy_is_used(monkeypatch):
    answer = b"HTTP/1.1 204 No Content\r\n\r\n"
    proxy = RawPeer(answer)
    peer = RawPeer(answer)
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("no_proxy", "")
    BoundedSession(None, 10).get(peer.url)
    assert peer.request and not proxy.request
    BoundedSession(None, 10, proxy=proxy.url).get(peer.url)
    assert proxy.request.startswith(f"GET {peer.url} ".encode())
