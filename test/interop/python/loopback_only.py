"""Keeps MCP Mesh's runtime to the servers that a test started. Every process of the venv loads this first."""

import os
import sys

LOOPBACK = {"127.0.0.1", "::1", "localhost"}
# Tests take their ports from here up. Below are the defaults of Redis, a registry and the like.
FIRST_TEST_PORT = 10_000

os.environ.setdefault("REDIS_URL", f"unix://{sys.prefix}/no-redis.sock")
os.environ.setdefault("FASTMCP_CHECK_FOR_UPDATES", "off")


def refuse(what):
    print(f"loopback_only: refused {what}", file=sys.stderr)
    raise PermissionError(f"Tests may not use {what}")


def check_host(host):
    if (host.decode() if isinstance(host, bytes) else host) not in LOOPBACK:
        refuse(f"the host {host}")


def check_address(host, port):
    check_host(host)
    if (port or 0) < FIRST_TEST_PORT:
        refuse(f"the port {port}")


def check_native_settings():
    """The runtime's core opens sockets where Python cannot see them, so what steers it is checked instead."""
    from urllib.parse import urlsplit

    # Without this, the core finds its own address by way of a public one.
    check_host(os.environ.get("MCP_MESH_HTTP_HOST"))
    for url in map(urlsplit, [os.environ.get("MCP_MESH_REGISTRY_URL", ""), os.environ["REDIS_URL"]]):
        if url.scheme != "unix":
            check_address(url.hostname, url.port)


def audit(event, args):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg") and isinstance(args[1], tuple):
        check_address(*args[1][:2])
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        if args[0] not in (None, "0.0.0.0"):
            check_host(args[0])
    elif event == "import" and args[0] == "mcp_mesh_core":
        check_native_settings()


sys.addaudithook(audit)
