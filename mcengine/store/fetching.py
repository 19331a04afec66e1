"""Reading one file of a published store, within a size and a time: from a folder, a zip, a web server or S3."""

import queue
import re
import threading
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

from mcengine.common.errors import StoreError
from mcengine.common.layout import printable

#: A file must arrive within so many seconds, and one more for each `SLOWEST_RATE` bytes that have come.
PATIENCE_SECONDS, SLOWEST_RATE = 10.0, 100_000
REMOTE = re.compile(r"(https?|s3)://[^/?#\s]+(/[^?#]*)?", re.IGNORECASE)

_PIECE = 2**16
_POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait that has no timeout


class UnreachableError(StoreError):
    """A server that is down or too slow."""


def shown(address: str) -> str:
    """An address without any password."""
    return re.sub(r"(?<=://)[^/]*@", "", address)


def _signed(url: str) -> str:
    """The web address of an object in S3, signed if there are credentials. So S3 is bounded as any server is."""
    try:
        import s3fs
        from botocore.exceptions import NoCredentialsError
    except ImportError:
        raise StoreError('a store in S3 needs s3fs: pip install "mcengine[s3]"') from None
    try:
        return s3fs.S3FileSystem(config_kwargs={"signature_version": "s3v4"}).sign(url)
    except NoCredentialsError:
        return s3fs.S3FileSystem(anon=True).sign(url)


def _download(url: str, limit: int) -> Iterator[bytes]:
    """An empty piece once the libraries are loaded, and then the pieces of the file."""
    import aiohttp
    import yarl
    from fsspec.implementations.http import HTTPFileSystem

    url = _signed(f"s3{url[2:]}") if url[:2].lower() == "s3" else str(yarl.URL(url))
    timeout = aiohttp.ClientTimeout(sock_connect=2 * PATIENCE_SECONDS, sock_read=2 * PATIENCE_SECONDS)
    web = HTTPFileSystem(encoded=True, client_kwargs={"timeout": timeout, "trust_env": True})
    yield b""
    try:
        # A redirection would let the server send us to any other host. With a size, fsspec asks for none.
        with web.open(url, block_size=0, size=limit + 1, allow_redirects=False) as file:
            if (status := file.r.status) != 200:
                target = file.r.headers.get("Location")
                hint = f", and points to {printable(target[:200])}; give the store's final address" if target else ""
                raise ValueError(f"the server answers {status}{hint}")
            while piece := file.read(_PIECE):
                yield piece
    except FileNotFoundError:
        raise FileNotFoundError(2, "the server has no such file") from None
    except aiohttp.ClientResponseError as error:
        cause = f"the server answers {error.status} {printable(error.message[:80])}"
        raise (ConnectionError if error.status >= 500 else ValueError)(cause) from None
    except aiohttp.ClientPayloadError:
        raise ValueError("it was cut short") from None
    except aiohttp.ClientSSLError:
        raise ValueError("the server's certificate is not trusted, or it speaks no TLS") from None
    except (aiohttp.ClientError, OSError):
        raise ConnectionError("the server does not answer") from None


def _in_time(pieces: Iterator[bytes], limit: int) -> bytes:
    """At most a piece more than `limit`. Another thread reads, so that no library's own wait can outlast ours."""
    arrived, abandoned = queue.SimpleQueue[bytes | Exception | None](), threading.Event()

    def read() -> None:
        size = 0
        try:
            for piece in pieces:
                arrived.put(piece)
                if (size := size + len(piece)) > limit or abandoned.is_set():
                    break
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    threading.Thread(target=read, name="mcengine-fetch", daemon=True).start()
    data, began = bytearray(), time.monotonic() + 2 * PATIENCE_SECONDS  # libraries load, and credentials are found
    try:
        while time.monotonic() - began < PATIENCE_SECONDS + len(data) / SLOWEST_RATE:
            try:
                piece = arrived.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if piece is None:
                return bytes(data)
            if isinstance(piece, Exception):
                raise piece
            data += piece
            began = began if data else time.monotonic()
        raise ConnectionError("the server is too slow")
    finally:
        abandoned.set()


class Origin:
    """The place of a published store."""

    def __init__(self, address: str) -> None:
        self._address, self.name, self.is_remote = address, shown(address), bool(REMOTE.fullmatch(address))
        self._archive: zipfile.ZipFile | None = None

    def _read(self, name: str, limit: int) -> bytes:
        if self.is_remote:
            return _in_time(_download(f"{self._address.rstrip('/')}/{name}", limit), limit)
        if Path(self._address).is_dir():
            with open(Path(self._address, name), "rb") as file:
                return file.read(limit + 1)
        self._archive = self._archive or zipfile.ZipFile(self._address)
        if self._archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by another method than deflate")  # Python unpacks those with no bound
        with self._archive.open(name) as member:
            return member.read(limit + 1)

    def fetch(self, name: str, limit: int) -> bytes:
        """The file of this relative name, which may have `limit` bytes at most."""
        start = f"cannot read {name} from the store {self.name}"
        try:
            data = self._read(name, limit)
        except StoreError:
            raise
        except ConnectionError as error:
            raise UnreachableError(f"{start}: {error}") from None
        except (FileNotFoundError, KeyError):
            raise StoreError(f"{start}: no such file; is it what `mcengine tables publish` wrote?") from None
        except Exception as error:  # each library has its own, for a damaged archive or a faulty configuration
            raise StoreError(f"{start}: {printable(getattr(error, 'strerror', None) or error)}") from None
        if len(data) > limit:
            raise StoreError(f"{start}: it is longer than the {limit:,} bytes that it may have")
        return data
