"""One S3 server on loopback for the whole test run, with made-up credentials."""

import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import httpx
import psutil
from filelock import FileLock

from support.commands import wait_for

KEY, SECRET = "AKIAMADEUPFORTESTS00", "made-up-secret-7f3a91"


def choose_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_", "OPENLINEAGE"))]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}",
        AWS_ACCESS_KEY_ID=KEY,
        AWS_SECRET_ACCESS_KEY=SECRET,
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    )


def new_bucket():
    from surveyblend.locations import Remote

    home, url, name = Path(os.environ["PREFECT_HOME"]), os.environ["AWS_ENDPOINT_URL"], uuid4().hex
    with FileLock(home / "s3.lock"):
        if not (home / "s3.pid").exists():
            command = [sys.executable, "-P", Path(__file__).with_name("s3_server.py"), url.rpartition(":")[2]]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            (home / "s3.pid").write_text(str(process.pid))

    def made():
        with contextlib.suppress(httpx.HTTPError):
            return httpx.put(f"{url}/{name}", trust_env=False).is_success

    wait_for(made)
    return Remote(f"s3://{name}")


def uploaded(folder, destination):
    for path in (each for each in folder.rglob("*") if each.is_file()):
        (destination / path.relative_to(folder).as_posix()).write_bytes(path.read_bytes())
    return destination


def stop():
    with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
        psutil.Process(int((Path(os.environ["PREFECT_HOME"]) / "s3.pid").read_text())).kill()
