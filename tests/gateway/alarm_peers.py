"""A webhook and a mail server on loopback that keep the alarms they get."""

import email
import email.policy
import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.gateway.waiting import free_port


class Webhook:
    """Answers with `statuses` in turn, and then with 204. With `stalls` it waits until `answer` is called."""

    def __init__(self, request, *statuses, stalls=False):
        posts = []
        left = list(statuses)
        ended = threading.Event()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                if stalls:
                    ended.wait(90)
                self.send_response(left.pop(0) if left else 204)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                """A stalled request ends after its test, where nothing captures the output."""

            def do_GET(self):
                """What a client does that follows a redirect."""
                self.send_response(200)
                self.end_headers()

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        request.addfinalizer(server.server_close)
        request.addfinalizer(server.shutdown)
        request.addfinalizer(ended.set)
        self.posts = posts
        self.answer = ended.set
        self.url = f"http://127.0.0.1:{server.server_address[1]}/"

    def kinds(self):
        return [post["kind"] for post in self.posts]


def dripping_server(request, start):
    """Returns the port of a server that sends `start`, and then a letter every 50 ms."""
    ended = threading.Event()

    class Handler(BaseRequestHandler):
        def handle(self):
            with suppress(OSError):
                self.request.sendall(start)
                while not ended.wait(0.05):
                    self.request.sendall(b"a")

    server = ThreadingTCPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    for finalizer in (server.server_close, server.shutdown, ended.set):
        request.addfinalizer(finalizer)
    return server.server_address[1]


class MailServer:
    """aiosmtpd, with its options. With `login` it takes mail only after that name and password."""

    def __init__(self, request, login=None, **options):
        self.mails = []
        self.refused = set()
        self.table = {"host": "127.0.0.1", "port": free_port(), "sender": "gateway@example.org"}
        self.table["recipients"] = ["ward@example.org", "The desk <desk@example.org>"]
        if login:
            options["auth_required"] = True
            options["authenticator"] = lambda *given: AuthResult(
                success=tuple(given[-1]) == login, handled=False
            )
        server = Controller(
            self, "127.0.0.1", self.table["port"], server_hostname="mail", ready_timeout=60, **options
        )
        server.start()
        request.addfinalizer(server.stop)

    def to(self, name):
        return [mail for recipients, mail in self.mails if f"{name}@example.org" in recipients]

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.refused:
            return "450 mailbox busy"
        envelope.rcpt_tos.append(address)
        return "250 ok"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(
            (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
        )
        return "250 ok"
