"""A Flask application that knows nothing of Obol but its headers."""

import hashlib
import queue
import threading

from flask import Flask, abort, redirect, render_template_string, request, session, url_for
from flask_wtf import FlaskForm
from flask_wtf.file import FileField
from werkzeug.serving import make_server
from wtforms import StringField

PAGE = """<!doctype html><title>Guestbook</title>
<h1>Welcome, {{ request.headers["Obol-Buyer"] }}</h1>
<p id="signed">{{ session.signed }}</p>
<form method="post" action="{{ url_for('sign') }}" enctype="multipart/form-data">
{{ form.csrf_token }} {{ form.greeting }} {{ form.photo }} <button>Sign</button>
</form>"""


class Entry(FlaskForm):
    greeting = StringField()
    photo = FileField()


class Guestbook:
    def __init__(self):
        # Each item is sent as an event, until None.
        self.news = queue.Queue()
        # The method of every request that reached /app/echo.
        self.echoed = []
        self.server = make_server("127.0.0.1", 0, self.application(), threaded=True)
        self.port = self.server.server_port
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()

    def application(self):
        app = Flask(__name__)
        app.secret_key = "for the tests only"

        @app.get("/app/")
        def front():
            return render_template_string(PAGE, form=Entry())

        @app.post("/app/sign")
        def sign():
            form = Entry()
            if f"{request.origin}/" != request.host_url or not form.validate():
                abort(403)
            digest = hashlib.sha256(form.photo.data.read()).hexdigest()
            session["signed"] = f"{form.greeting.data} {digest}"
            return redirect(url_for("front", thanks=1, _external=True), 303)

        @app.get("/app/news")
        def news():
            events = (f"data: {item}\n\n" for item in iter(self.news.get, None))
            return events, {"Content-Type": "text/event-stream"}

        @app.route("/app/echo", methods=["GET", "POST", "PUT", "DELETE"])
        @app.route("/app/open/echo")
        def echo():
            self.echoed.append(request.method)
            headers = {name.lower(): value for name, value in request.headers}
            return headers, {"Cache-Control": "public, max-age=600"}

        return app

    def close(self):
        self.news.put(None)
        self.server.shutdown()
        self.server.server_close()
