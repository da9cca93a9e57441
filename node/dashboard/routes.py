"""What the dashboard answers over HTTP. Nothing here can change the node."""

import functools
import gzip
import json
from importlib import resources
from typing import Final

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from treeswarm.node.dashboard import metrics
from treeswarm.node.dashboard.access import Access
from treeswarm.node.dashboard.page_data import page_data
from treeswarm.node.dashboard.poller import Poller, Snapshot

HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",  # The page's URL may hold the token.
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "treeswarm",
}
# Not from `mimetypes`, which on Windows believes a registry that may be wrong about scripts.
TYPES: Final = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
STATIC: Final = "/static/"


def application(poller: Poller, access: Access) -> web.Application:
    async def data(request: web.Request) -> web.Response:
        body = _data_body(await poller.latest())
        if "gzip" not in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
            return web.Response(body=body, content_type="application/json")
        encoding = {"Content-Encoding": "gzip"}
        return web.Response(body=_gzipped(body), content_type="application/json", headers=encoding)

    async def scrape(request: web.Request) -> web.Response:
        body = _metrics_body(await poller.latest())
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    app = web.Application(middlewares=[_guard(access)])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/data", data)
    app.router.add_get("/metrics", scrape)
    for file in (resources.files(__package__) / "static").iterdir():
        if content_type := TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else STATIC + file.name
            app.router.add_get(path, _constant(file.read_bytes(), content_type))
    return app


def _guard(access: Access) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not access.knows_host(request.headers.get(hdrs.HOST, "")):
            raise web.HTTPForbidden(
                text="The dashboard does not go by that name. Use the URL that it printed, "
                "or start it with --allow-host NAME.\n"
            )
        # Scripts and styles say nothing of the swarm, and a browser sends no token for them.
        if not (request.path.startswith(STATIC) or access.accepts(_token_in(request))):
            raise web.HTTPUnauthorized(
                text="This needs the token in the URL that `treeswarm dashboard` printed.\n",
                headers={"WWW-Authenticate": "Bearer"},
            )
        return await handler(request)

    return guard


def _token_in(request: web.Request) -> str:
    scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else request.query.get("token", "")


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _constant(content: bytes, content_type: str) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        return web.Response(body=content, content_type=content_type, charset="utf-8")

    return answer


@functools.lru_cache(maxsize=1)  # These three are made once for a snapshot, however many ask.
def _data_body(snapshot: Snapshot) -> bytes:
    return json.dumps(page_data(snapshot), separators=(",", ":")).encode()


@functools.lru_cache(maxsize=1)
def _gzipped(body: bytes) -> bytes:
    return gzip.compress(body, compresslevel=3)


@functools.lru_cache(maxsize=1)
def _metrics_body(snapshot: Snapshot) -> bytes:
    return metrics.metrics_text(snapshot)
