"""sqlite3 bags, whole or cut short. They are opened as immutable, so nothing beside them changes.

SQLite refuses a file that has lost its end, often from its first row on, because the inner pages
of a table are written late. The leaves hold every row, so `scan_pages` reads those by themselves.
"""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from ucenter_ros.replay.formats.storage import MAX_RECORD, Damage, Record, Records, Topic

SQLITE_MAGIC = b"SQLite format 3\0"
_TABLE_LEAF = 0x0D
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by the code of a column's type


def count_rows(path: Path) -> Counter[Topic]:
    """The messages on each topic of a whole file."""
    with closing(_connect(path)) as database:
        database.execute("SELECT count(*) FROM topics")  # fails if the file is too short
        topics = _topics(database)
        counts = Counter(dict.fromkeys(topics.values(), 0))
        for (key,) in database.execute("SELECT topic_id FROM messages"):
            counts[topics[key]] += 1
        database.execute("SELECT max(timestamp) FROM messages")
    return counts


def read_rows(path: Path, wanted: Collection[Topic], as_written: bool) -> Records:
    """The messages on some topics of a whole file."""
    order = "id" if as_written else "timestamp, id"
    with closing(_connect(path)) as database:
        topics = {key: topic for key, topic in _topics(database).items() if topic in wanted}
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE +topic_id IN ({','.join('?' * len(topics))}) ORDER BY {order}"
        )
        for key, time, data in database.execute(query, list(topics)):
            yield Record(topics[key], int(time), bytes(data))


def fold_log(path: Path) -> None:
    """Write into a database, which must be our own copy, what its write-ahead log holds."""
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = DELETE")


def scan_pages(path: Path) -> Records:
    """The messages of a damaged file, in the order written."""
    with closing(_connect(path)) as database:
        database.execute("PRAGMA writable_schema = ON")  # only so that a short file is accepted
        topics = _topics(database)
    with open(path, "rb") as file:
        header = file.read(100)
        size = int.from_bytes(header[16:18], "big")
        size, last = 65536 if size == 1 else size, 0
        for start in range(size, path.stat().st_size - size + 1, size):
            file.seek(start)
            for row, payload in _cells(file, file.read(size)[: size - header[20]], size):
                fields = _message(payload)
                if fields and fields[0] in topics and row > last:
                    last = row
                    yield Record(topics[fields[0]], *fields[1:])
    raise Damage("it ends early, or its tables are broken")


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {key: Topic(*map(str, rest)) for key, *rest in rows}


def _cells(file: BinaryIO, page: bytes, size: int) -> Iterator[tuple[int, bytes]]:
    """The id and payload of each row on a table's leaf, following its overflow pages."""
    if page[0] != _TABLE_LEAF:
        return
    usable = len(page)
    least, most = (usable - 12) * 32 // 255 - 23, usable - 35
    for index in range(int.from_bytes(page[3:5], "big")):
        length, at = _varint(page, int.from_bytes(page[8 + 2 * index : 10 + 2 * index], "big"))
        row, at = _varint(page, at)
        local = length if length <= most else least + (length - least) % (usable - 4)
        local = local if local <= most else least
        payload, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(payload) < length <= MAX_RECORD and any(link):
            file.seek((int.from_bytes(link, "big") - 1) * size)
            overflow = file.read(usable)
            link = overflow[:4]
            payload += overflow[4:]
        if len(payload) >= length:
            yield row, bytes(payload[:length])


def _message(payload: bytes) -> tuple[int, int, bytes] | None:
    """The topic, time and data of a row, if its columns are those of the table of messages."""
    end, at = _varint(payload, 0)
    codes: list[int] = []
    while at < end and len(codes) < 5:
        code, at = _varint(payload, at)
        codes.append(code)
    if len(codes) != 4 or codes[3] < 12 or codes[3] % 2 or set(codes[1:3]) - set(_INTEGER_SIZES):
        return None
    numbers = []
    for code in codes[1:3]:
        at, end = end, end + _INTEGER_SIZES[code]
        numbers.append(int.from_bytes(payload[at:end], "big", signed=True) + (code == 9))
    return numbers[0], numbers[1], payload[end:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits to the byte, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
