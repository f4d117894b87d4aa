"""A load balancer at its least helpful: each request goes to another node than the last."""

import collections
import contextlib
import http.client
import http.server
import itertools
import threading


class Forwarder(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, port, nodes):
        super().__init__(("127.0.0.1", port), Relay)
        self.nodes, self.turns = nodes, itertools.count()
        self.answered = collections.Counter()
        # Sees each answer before the client does, and returns as much of it as is to be sent.
        self.meddle = lambda answer: answer
        # A longer answer stops here until the client hangs up.
        self.stall_after = 1 << 30
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class Relay(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        # A node or a client that dies takes the other's connection with it.
        with contextlib.suppress(OSError, http.client.HTTPException):
            super().handle()

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with contextlib.closing(self.next_node()) as node:
            node.request(self.command, self.path, body, dict(self.headers))
            response = node.getresponse()
            answer = response.read()
        self.server.answered[node.port] += 1
        sent = self.server.meddle(answer)
        self.send_response_only(response.status)
        self.send_header("Content-Type", response.getheader("Content-Type", "text/plain"))
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(sent[: self.server.stall_after])
        self.close_connection = len(sent) < len(answer)

    do_GET = do_POST = relay

    def next_node(self):
        nodes, turn = self.server.nodes, next(self.server.turns)
        for step in range(len(nodes)):
            node = http.client.HTTPConnection("127.0.0.1", nodes[(turn + step) % len(nodes)])
            with contextlib.suppress(ConnectionRefusedError):
                node.connect()
                return node
        raise ConnectionRefusedError
