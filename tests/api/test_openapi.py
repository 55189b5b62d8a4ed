"""Schemathesis on the OpenAPI description, against a real server."""

import subprocess
import sys
from pathlib import Path

from tests.support import Server, fill


def test_no_generated_request_fails_the_server_or_its_description(database, tmp_path):
    fill(database)
    # The sweep of boundary values is most of the time, so it runs once, on the stricter database.
    phases = "examples,fuzzing" if database.dialect.is_embedded else "examples,coverage,fuzzing"
    with Server(database.url) as server:
        server.client.post("/items", json={"id": "1"})  # the examples' item
        checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--checks",
            checks,
        ]
        command += ["--header", "Authorization: Bearer admin", "--exclude-path", "/admin/retrain", "--seed", "1"]
        command += ["--phases", phases, "--max-examples", "10", "--generation-database", "none"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout[-6000:]
    assert "Traceback" not in server.log
