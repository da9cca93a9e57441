"""The hosts file: one host a line, as ssh names it, with any options of its own."""

import ipaddress
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, TypeAlias

from treeswarm.kernels.contract import InputError
from treeswarm.kernels.formats.text import read_text
from treeswarm.p2p.protocol.records import NAME_LENGTH

MAX_BYTES: Final = 1 << 20

# For each option of a node that was given, its words on a command line.
Settings: TypeAlias = dict[str, list[str]]

_DESTINATION: Final = re.compile(
    r"(?P<scheme>ssh://)?(?P<user>\w[\w.@-]*@)?"
    r"(?:(?P<name>\w[\w.+-]*)|\[(?P<bracketed>[\w:.%]+)\]|(?P<bare>[\w.]*:[\w.]*:[\w:.%]*))"
    r"(?::(?P<port>[0-9]+))?(?(scheme)/?)",
    re.ASCII,
)
_QUOTES: Final = str.maketrans("“”„‘’", '"""\'\'')  # noqa: RUF001


@dataclass(frozen=True)
class Host:
    destination: str  # As ssh is given it.
    entry: str  # What tells this line's node from any other on the same machine.
    name: str  # Of its peer.
    state: str | None
    settings: Settings


def read_hosts(path: Path, read_options: Callable[[list[str]], Settings]) -> list[Host]:
    """Raises InputError, and so may `read_options`."""
    hosts: list[Host] = []
    lines: dict[str, int] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        try:
            if not (words := _words_in(line)):
                continue
            host = _host(words, read_options)
            if host.entry in lines and "name" in host.settings:
                host = replace(host, entry=f"{host.entry} {host.name}")
            if host.entry in lines:
                raise InputError(
                    f"{host.destination} is on line {lines[host.entry]} too. "
                    "For a second node there, add name=NAME"
                )
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        lines[host.entry] = number
        hosts.append(host)
    if not hosts:
        raise InputError(f"{path}: there is no host in it; write one a line, as you give it to ssh")
    return _with_distinct_names(path, hosts, lines)


def _words_in(line: str) -> list[str]:
    # A list that is pasted from a web page brings invisible marks and unusual spaces along.
    visible = "".join(c for c in line if unicodedata.category(c) != "Cf")
    lexer = shlex.shlex(re.sub(r"\s", " ", visible).translate(_QUOTES), posix=True)
    lexer.whitespace_split, lexer.escape = True, ""
    try:
        return list(lexer)
    except ValueError:
        raise InputError("a quotation mark is not closed") from None


def _host(words: list[str], read_options: Callable[[list[str]], Settings]) -> Host:
    destination, name = _destination(words[0])
    settings = read_options(_as_options(words[1:]))
    state = settings.pop("state", [None])[-1]
    name = settings.get("name", [name[:NAME_LENGTH]])[-1]
    return Host(destination, destination, name, state, settings)


def _destination(word: str) -> tuple[str, str]:
    """What to give ssh, and the machine's name in it."""
    if not (match := _DESTINATION.fullmatch(word)):
        raise InputError(
            f"`{word:.60}` is not a host. Write one a line, as HOST, USER@HOST or ssh://HOST:PORT"
        )
    number = match["bracketed"] or match["bare"]
    if number and not _is_ipv6(number):
        raise InputError(f"`{number:.60}` is not an IPv6 address")
    user, host = match["user"] or "", match["name"] or number
    if not match["port"]:
        return user + host, host
    if not (len(match["port"]) <= 5 and 0 < int(match["port"]) < 1 << 16):
        raise InputError(f"`{match['port']:.20}` is not a port, which is from 1 to 65535")
    return f"ssh://{user}{f'[{host}]' if number else host}:{match['port']}", host


def _is_ipv6(text: str) -> bool:
    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True


def _as_options(words: list[str]) -> list[str]:
    """`workers=4` means `--workers 4`, and so does the `slots=4` of MPI's host files."""
    options: list[str] = []
    for word in words:
        setting = re.fullmatch(r"([A-Za-z][\w-]*)=(.*)", word)
        if setting:
            key = setting[1].lower().replace("_", "-")
            options.append(f"--{'workers' if key == 'slots' else key}={setting[2]}")
        else:
            options.append(word)
    return options


def _with_distinct_names(path: Path, hosts: list[Host], lines: dict[str, int]) -> list[Host]:
    """Lines that differ only in their user or their port are named in full."""
    counts = Counter(host.name for host in hosts)
    named: dict[str, Host] = {}
    for host in hosts:
        name = host.name
        if counts[name] > 1 and "name" not in host.settings:
            name = host.destination.removeprefix("ssh://")[-NAME_LENGTH:]
        if name in named:
            raise InputError(
                f"{path}, line {lines[host.entry]}: line {lines[named[name].entry]} has the name "
                f"`{name}` too; give another with name=NAME"
            )
        named[name] = replace(host, name=name)
    return list(named.values())
