"""A relay on loopback to the test's PostgreSQL, whose connections can be cut."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), None)
        self._target, self._is_cut, self._open = (url.host, url.port or 5432), False, []
        self.url = url.set(host="127.0.0.1", port=self.server_address[1]).render_as_string(hide_password=False)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.cut()
        self.server_close()

    def cut(self):
        self._is_cut = True
        for connection in self._open:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def mend(self):
        self._is_cut = False

    def finish_request(self, request, client_address):
        self._open.append(request)
        with suppress(OSError), socket.create_connection(self._target) as server:
            while not self._is_cut:
                source = select.select([request, server], [], [])[0][0]
                if not (data := source.recv(65536)):
                    return
                (server if source is request else request).sendall(data)
