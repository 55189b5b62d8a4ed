"""Import, train, serve, post, retrain and evaluate, on synthetic data, with whichever mmfa is on the PATH.

It runs in an empty folder, which it gives a package named `app`, as a user's own project might have.
"""

import json
import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection
from importlib.util import find_spec
from pathlib import Path
from typing import Any

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("MMFA_")}
ENVIRONMENT |= {"PYTHONPATH": ".", "MMFA_ADMIN_TOKEN": "admin"}
GENRES = ("Drama", "Comedy")


def write_project() -> None:
    """Even users like even items, which are dramas; odd users like the comedies."""
    Path("app").mkdir()
    Path("app/__init__.py").write_text("OWNER = 'the user'\n")
    chance = random.Random(0)
    ratings = ["user,item,rating,timestamp"]
    for user in range(80):
        for item in chance.sample(range(60), 60):
            is_liked = user % 2 == item % 2
            if chance.random() < (0.5 if is_liked else 0.1):
                ratings.append(f"u{user},m{item},{chance.randint(1, 2) + 3 * is_liked},{10**9 + len(ratings)}")
    items = ["item,title,year,genres", *(f"m{n},Film {n},{1960 + n},{GENRES[n % 2]}" for n in range(60))]
    Path("ratings.csv").write_text("\n".join(ratings))
    Path("items.csv").write_text("\n".join(items))


def run(*command: str) -> str:
    return subprocess.check_output(command, env=ENVIRONMENT, text=True, timeout=600)


def wait_for(check: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + 600
    while not (result := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)
    return result


@contextmanager
def serving() -> Iterator[Callable[..., Any]]:
    """Start a server, and give a function that sends it a request and returns the answer."""

    def request(method: str, path: str, body: Any = None) -> Any:
        connection = HTTPConnection("127.0.0.1", port, timeout=600)
        headers = {"Authorization": "Bearer admin", "Content-Type": "application/json"}
        connection.request(method, path, body and json.dumps(body), headers)
        response = connection.getresponse()
        content = response.read()
        assert response.status < 300, (path, content)
        return json.loads(content) if "json" in response.headers["Content-Type"] else content

    log = Path("server.log")
    with log.open("w") as output:
        server = subprocess.Popen(["mmfa", "serve", "--port", "0"], env=ENVIRONMENT, stdout=output, stderr=output)
    try:
        wait_for(lambda: '"event": "ready"' in log.read_text() or server.poll() is not None)
        port = int(re.findall(r"Serving on \S+:(\d+)", log.read_text())[0])
        yield request
    except BaseException:
        time.sleep(1)  # the server logs an error only after it has answered
        print(log.read_text(), file=sys.stderr)
        raise
    finally:
        server.terminate()
        server.wait()


def use_the_service(request: Callable[..., Any]) -> None:
    assert [item["genres"] for item in request("GET", "/recommend/u0?n=3")["items"]] == [["Drama"]] * 3
    request("POST", "/items", {"id": "new", "title": "A new film", "genres": ["Drama"]})
    assert request("GET", "/recommend/u0?cold=only")["items"][0]["id"] == "new"
    request("POST", "/ratings", [{"user": "newcomer", "item": f"m{n}", "rating": 5} for n in (1, 3, 5, 7)])
    assert request("GET", "/recommend/newcomer?explain=true")["items"][0]["genres"] == ["Comedy"]
    assert request("POST", "/recommend", {"ratings": [{"item": "m0", "rating": 5}]})["personalized"]
    request("POST", "/events", {"user": "newcomer", "item": "m9", "event": "view"})
    assert request("GET", "/trending?where=year:%3C=1960")["items"][0]["id"] == "m0"
    job = f"/admin/jobs/{request('POST', '/admin/retrain')['id']}"
    wait_for(lambda: request("GET", job)["status"] in ("succeeded", "failed"))
    assert request("GET", "/status")["model"] == 2, request("GET", job)
    for page in ("/", "/docs", "/static/swagger-ui/swagger-ui-bundle.js", "/openapi.json", "/metrics"):
        assert request("GET", page)


def main() -> None:
    assert find_spec("app") is None, "mmfa installs a package named app"
    write_project()
    assert run(sys.executable, "-c", "import app; from mmfa import MMFA, Recommender; print(app.OWNER)") == "the user\n"
    assert "evaluate" in run("mmfa", "--help")
    run("mmfa", "import", "--ratings", "ratings.csv", "--items", "items.csv")
    run("mmfa", "train")
    with serving() as request:
        use_the_service(request)
    report = ["--report", "report.html"] if find_spec("matplotlib") else []
    assert json.loads(run("mmfa", "evaluate", "--split", "warm", "--repeats", "1", "--json", *report))["splits"]["warm"]


if __name__ == "__main__":
    main()
