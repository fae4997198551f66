"""moto's S3 as a process of its own. It checks and then writes, so a lock makes conditional writes atomic."""

import logging
import sys
import threading

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple

app, lock = create_backend_app("s3"), threading.Lock()


def one_write_at_a_time(request, respond):
    if not request.get("HTTP_IF_NONE_MATCH"):
        return app(request, respond)
    with lock:
        return app(request, respond)


logging.getLogger("werkzeug").setLevel(logging.ERROR)
run_simple("127.0.0.1", int(sys.argv[1]), one_write_at_a_time, threaded=True)
