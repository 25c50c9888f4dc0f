"""As much of the Hugging Face hub's HTTP interface as fetching a model takes, on this machine."""

import hashlib
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

ROUTE = re.compile(r"/(api/models/)?(?P<repo>[^/]+/[^/]+)(/(?P<verb>[a-z]+)(/(?P<revision>[^/]+)(/(?P<file>.+))?)?)?")


def commit_of(files):
    return hashlib.sha1(repr(files).encode()).hexdigest()


class Hub(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.repos = {}  # name: {revision: {file: bytes}}
        self.gated, self.sent = set(), []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def switch_off(self):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        route = ROUTE.fullmatch(urlsplit(self.path).path)
        if route is None or (repo := route["repo"]) not in self.server.repos:
            return self.refuse(401, "RepoNotFound")
        revisions, wanted = self.server.repos[repo], unquote(route["revision"] or "main")
        if route["verb"] == "discussions":
            offer = {"title": "", "status": "open", "author": {"name": "SFconvertbot"}, "isPullRequest": True}
            offer |= {"createdAt": "2024-01-01T00:00:00.000Z", "repo": {"name": repo, "type": "model"}}
            offers = [offer | {"num": int(each[8:])} for each in revisions if each.startswith("refs/pr/")]
            return self.answer(json.dumps({"discussions": offers, "count": len(offers), "start": 0}).encode())
        if (files := (revisions | {commit_of(each): each for each in revisions.values()}).get(wanted)) is None:
            return self.refuse(404, "RevisionNotFound")
        if route["verb"] != "resolve":
            listing = {"id": repo, "sha": commit_of(files), "siblings": [{"rfilename": each} for each in files]}
            return self.answer(json.dumps(listing).encode())
        if repo in self.server.gated:  # the hub lists a gated repository's files, and only refuses to send them
            return self.refuse(403, "GatedRepo")
        if (file := unquote(route["file"])) not in files:
            return self.refuse(404, "EntryNotFound")
        self.server.sent += [file] * (self.command == "GET")
        etag = hashlib.sha256(files[file]).hexdigest()
        self.answer(files[file], headers={"X-Repo-Commit": commit_of(files), "ETag": f'"{etag}"'})

    do_HEAD = do_GET

    def refuse(self, status, code):
        self.answer(b"{}", status, {"X-Error-Code": code})

    def answer(self, body, status=200, headers=None):
        self.send_response(status)
        for key, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def log_message(self, *_):
        pass
