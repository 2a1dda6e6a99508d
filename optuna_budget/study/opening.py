"""Opens a stored study for reading, without writing or creating anything."""

import re
import sqlite3
from pathlib import Path
from urllib.parse import unquote

import optuna
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy import make_url

from optuna_budget._text import plain

# A URL's password, which may itself hold an @, and any secret among its options.
_SECRETS = re.compile(r"://[^:/]*:(.*)@|(?:password|passwd|pwd|token|secret)=([^&;]*)", re.I)


def open_study(address: str, name: str | None) -> optuna.Study:
    """Return a study, or raise a ValueError that names the cause and shows no password."""
    try:
        storage = _storage(address)
        names = optuna.get_all_study_names(storage)
    except Exception as error:  # Each database's driver has errors of its own.
        cause = str(error.__cause__ or error).partition("\n")[0]
        if "version_info" in cause:
            cause = "it is a database, but not one of Optuna's"
        message = f"cannot read {address}: {cause}"
        for secret in filter(None, (part for found in _SECRETS.findall(address) for part in found)):
            for piece in (secret, unquote(secret), *filter(None, secret.split("@"))):
                message = message.replace(piece, "***")
        raise ValueError(plain(message)) from None
    if not names:
        raise ValueError("the storage holds no study.")
    if name not in names and (name is not None or len(names) > 1):
        problem = "the storage holds several studies" if name is None else f"no study is {name!r}"
        raise ValueError(
            "\n  ".join([f"{problem}. Pass --study-name with one of:", *map(plain, names)])
        )
    return optuna.load_study(study_name=name or names[0], storage=storage)


def storage_file(address: str) -> Path | None:
    """Return the file that an address names, unless it is a server's."""
    if "://" in address:
        if not address.startswith("sqlite"):
            return None
        address = make_url(address).database or ""
        if address.startswith("file:") or not Path(address).is_file():
            address = unquote(address.removeprefix("file:"))  # Before 2.1, SQLAlchemy does not.
    return Path(address).expanduser()


def is_storage(address: str) -> bool:
    """Tell whether an address is a URL, or a file that begins as a storage does."""
    return "://" in address or _kind(Path(address).expanduser()) is not None


def _kind(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    if start == b"SQLite format 3\0":
        return "sqlite"
    return "journal" if re.match(rb'\{\s*"op_code"', start) else None


def _storage(address: str) -> BaseStorage:
    if (path := storage_file(address)) is None:
        return RDBStorage(address, skip_table_creation=True)
    if not path.is_file():
        raise ValueError("there is no such file. Give a database URL, or the path of a file.")
    if _kind(path) == "sqlite":
        uri = f"{path.resolve().as_uri()}?mode=ro"
        options = {"creator": lambda: sqlite3.connect(uri, uri=True, timeout=30)}
        return RDBStorage("sqlite://", options, skip_table_creation=True)
    if _kind(path) is None:
        raise ValueError(
            "it is neither a SQLite file nor a journal file of Optuna's. If it is a table, pass "
            "--value with its column, and --maximize or --minimize."
        )
    return JournalStorage(JournalFileBackend(str(path)))
