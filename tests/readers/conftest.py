import threading
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from jaxdlm.errors import InputError, JaxdlmWarning
from jaxdlm.readers.reading import read
from tests.readers.networks import AQS_IDS, airdata, random_network, zipped


@pytest.fixture(autouse=True)
def quiet():
    """Most small inputs state no units. Tests of warnings read them from the notes, or ask for them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxdlmWarning)
        yield


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture
def read_text(saved):
    return lambda content, **options: read(saved(content), **options)


@pytest.fixture
def refusal(read_text):
    def refusal(content, **options):
        with pytest.raises(InputError) as error:
            read_text(content, **options)
        return str(error.value)

    return refusal


@pytest.fixture
def server(monkeypatch):
    """A stand-in for AirData on loopback. It plays `faults` in turn, and then serves `content`."""
    monkeypatch.setattr("jaxdlm.readers.download.FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "*")
    network, released = random_network(6, AQS_IDS), threading.Event()
    state = SimpleNamespace(network=network, content=zipped(a=airdata(network)), faults=[], paths=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.paths.append(self.path)
            fault = state.faults.pop(0) if state.faults else None
            if fault == "silence":
                released.wait()
                return
            body = b"<html>Down for maintenance</html>" if fault == "html" else state.content
            self.send_response(fault if isinstance(fault, int) else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://127.0.0.1:{httpd.server_port}/airdata"
        yield state
        released.set()
        httpd.shutdown()
