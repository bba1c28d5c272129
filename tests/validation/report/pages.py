"""Reading a report back, from its text or through a browser."""

import base64
import gzip
import json
import os
import re
import shutil
import subprocess
import tempfile

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --virtual-time-budget=60000"
)


def figures(page):
    """Each figure by the title of its first panel; a list, since every expiry has the same titles."""
    packed = re.search(r'id="figures">([^<]*)<', page)[1]
    found = {}
    for figure in json.loads(gzip.decompress(base64.b64decode(packed))).values():
        title = re.sub("<[^>]*>", "", figure["layout"]["annotations"][0]["text"])
        found.setdefault(title, []).append(figure)
    return found


def browser():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def open_in_browser(path, *options):
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [browser(), *_FLAGS.split(), *root, f"--user-data-dir={profile}", *options, path.as_uri()]
        return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
