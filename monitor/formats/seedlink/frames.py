"""Parsing and building of what a SeedLink 3 or 4 server sends: reply lines, data and INFO."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.errors import OnsetdError
from monitor.formats.miniseed.binary import int64, uint32
from monitor.formats.miniseed.records import MAX_RECORD_BYTES, RecordError, record_length
from monitor.kernels.compiled import kernel_part

MAX_LINE_BYTES = 1024
MAX_INFO_BYTES = 32 * 2**20
V3_SEQUENCE_MASK = 0xFFFFFF
END = b"END"

_V4_HEADER = struct.Struct("<2s2sIQB")
_V3_HEADER_BYTES, _V4_HEADER_BYTES = 8, _V4_HEADER.size
_S, _L, _E, _I, _TWO, _THREE = b"SLEI23"
_HEX_DIGITS = np.array([b"0123456789ABCDEF".find(byte) for byte in range(256)])
# The start of a SeedLink 3 frame. Such frames state no length, so after a damaged record the next
# frame can be found only by searching for this pattern.
_V3_START = re.compile(rb"SL(?:[0-9A-F]{6}|INFO [ *])(?:[0-9 \0]{6}[DRQM]|MS\x03)")
_USUAL_RECORD_BYTES = 512
_TEXT_HEADER = struct.Struct(">6sss5s2s3s2sHHBBBBHHhhBBBBiHHHHBBBB")
_TEXT_PER_RECORD = 512 - _TEXT_HEADER.size


class ProtocolError(OnsetdError):
    """The peer sent bytes that are not SeedLink. The rest of the stream cannot be parsed."""


@dataclass(slots=True)
class Data:
    sequence: int
    record: bytes


class Info(NamedTuple):
    """A whole INFO reply: XML in version 3, JSON in version 4."""

    text: str
    refused: bool


class Reply(NamedTuple):
    text: str


class End(NamedTuple):
    """The server has sent all that was asked for."""


Frame = Data | Info | Reply | End


def data_frame(version: int, sequence: int, station_id: str, record: bytes) -> bytes:
    if version == 3:
        return b"SL%06X%b" % (sequence & V3_SEQUENCE_MASK, record)
    kind = b"3D" if record.startswith(b"MS\x03") else b"2D"
    header = _V4_HEADER.pack(b"SE", kind, len(record), sequence, len(station_id))
    return header + station_id.encode() + record


def info_frames(version: int, info: Info) -> bytes:
    text = info.text.encode()
    if version == 4:
        return _V4_HEADER.pack(b"SE", b"JE" if info.refused else b"JI", len(text), 0, 0) + text
    codes = b"000000", b"D", b" ", b"INFO ", b"  ", b"ERR" if info.refused else b"INF", b"XX"
    time, blockettes = (2000, 1, 0, 0, 0, 0, 0), (1, 0, _TEXT_HEADER.size, 48, 1000, 0, 0, 1, 9, 0)
    frames = []
    for start in range(0, len(text), _TEXT_PER_RECORD):
        piece = text[start : start + _TEXT_PER_RECORD]
        header = _TEXT_HEADER.pack(*codes, *time, len(piece), 0, 0, 0, 0, 0, *blockettes)
        signature = b"SLINFO *" if start + _TEXT_PER_RECORD < len(text) else b"SLINFO  "
        frames.append(signature + (header + piece).ljust(512, b"\0"))
    return b"".join(frames)


@kernel_part
def read_usual_frame(data: bytes, position: int) -> tuple[int, int, int]:
    """Return the record's offset, stated length and sequence number for the frame at `position`.

    The length is 0 in SeedLink 3, which states none. The offset is negative unless the frame is a
    well-formed data frame.
    """
    if len(data) - position < _V4_HEADER_BYTES or data[position] != _S:
        return -1, 0, 0
    if data[position + 1] == _L:
        sequence = 0
        for i in range(position + 2, position + _V3_HEADER_BYTES):
            sequence = sequence << 4 | _HEX_DIGITS[data[i]]
        return position + _V3_HEADER_BYTES if sequence >= 0 else -1, 0, sequence
    length, sequence = uint32(data, position + 4, True), int64(data, position + 8, True)
    is_data = data[position + 1] == _E and _TWO <= data[position + 2] <= _THREE
    offset = position + _V4_HEADER_BYTES + data[position + _V4_HEADER_BYTES - 1]
    return offset if is_data and length and sequence >= 0 else -1, length, sequence


@kernel_part
def swallows_frames(data: bytes, start: int, end: int) -> bool:
    """Return whether a SeedLink 3 record of over 512 bytes may contain another frame's start.

    That happens when a damaged record states too great a length.
    """
    for i in range(start, end - 2 if end - start > _USUAL_RECORD_BYTES else start):
        if (
            data[i] == _S
            and data[i + 1] == _L
            and (_HEX_DIGITS[data[i + 2]] >= 0 or data[i + 2] == _I)
        ):
            return True
    return False


class FrameReader:
    """Splits a server's byte stream into frames, however TCP divided it.

    Set `skips_damage` once a SeedLink 3 server starts to send data. A damaged record is then
    returned as a `Data` that does not decode, and reading resumes at the next frame. Reconnecting
    would not help, because the server keeps the damaged record and would send it again.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._position = 0
        self._info = bytearray()
        self.skips_damage = False

    def receive_data(self, data: bytes) -> None:
        self._buffer = self._buffer[self._position :] + data
        self._position = 0

    @property
    def data(self) -> bytes:
        """The buffer that record offsets refer to. It is valid until the next `receive_data`."""
        return self._buffer

    def offset(self, frame: Data) -> int:
        """Return the offset in `data` of the record in `frame`, which must be the latest frame."""
        return self._position - len(frame.record)

    def pass_usual(self, take: Callable[[bytes, int], int]) -> bool:
        """Let `take` consume data frames from the buffer, and return whether it consumed any.

        `take` is called with the buffer and the current position, and returns the new position.
        """
        before, self._position = self._position, take(self._buffer, self._position)
        return self._position > before

    def next_line(self) -> Reply | None:
        # An extended error has a bare CR inside it, so only CR LF ends a line.
        end = self._buffer.find(b"\r\n", self._position, self._position + MAX_LINE_BYTES)
        if end < 0:
            if len(self._buffer) - self._position >= MAX_LINE_BYTES:
                raise ProtocolError("the reply is not a line of text")
            return None
        text = self._buffer[self._position : end].decode("ascii", errors="replace")
        self._position = end + 2
        return Reply("".join(letter if letter.isprintable() else " " for letter in text))

    def next_frame(self) -> Frame | None:
        """Return the next complete frame, or None if more data is needed.

        Raises ProtocolError if the bytes are not valid SeedLink.
        """
        while len(self._buffer) - (before := self._position) >= len(END):
            signature = self._buffer[before : before + 2]
            if signature == b"SL":
                frame = self._version_3()
            elif signature == b"SE":
                frame = self._version_4()
            else:
                return self._word(self._buffer[before : before + len(END)])
            if frame is not None or self._position == before:
                return frame
        return None

    def _word(self, beginning: bytes) -> Frame | None:
        if beginning == END:
            self._position += len(END)
            return End()
        if beginning not in (b"ERR", b"OK\r"):
            return self._skip_damage(f"a packet begins with {beginning!r}")
        return self.next_line()

    def _version_4(self) -> Frame | None:
        if len(self._buffer) - self._position < _V4_HEADER.size:
            return None
        _, kind, length, sequence, skip = _V4_HEADER.unpack_from(self._buffer, self._position)
        is_info = kind in (b"JI", b"JE")
        if length > (MAX_INFO_BYTES if is_info else MAX_RECORD_BYTES):
            raise ProtocolError(f"a packet of {length} bytes is over the limit")
        start = self._position + _V4_HEADER.size + skip
        if len(self._buffer) < start + length:
            return None
        self._position = start + length
        payload = self._buffer[start : self._position]
        if is_info:
            return Info(payload.decode(errors="replace"), refused=kind == b"JE")
        return Data(sequence, payload) if kind[0] in b"23" else None

    def _version_3(self) -> Frame | None:
        buffer, start = self._buffer, self._position + _V3_HEADER_BYTES
        try:
            length = record_length(buffer, start)
        except RecordError as error:
            return self._skip_damage(str(error))
        # A record that states too great a length would include the frames that follow it.
        reach = length or MAX_RECORD_BYTES
        if reach > _USUAL_RECORD_BYTES and _V3_START.search(buffer, start, start + reach):
            return self._skip_damage("a record is shorter than it says")
        if length is None or len(buffer) < (end := start + length):
            return None
        label, record, self._position = buffer[start - 6 : start], buffer[start:end], end
        if label[:4] == b"INFO":
            return self._join_info(record, more=label.endswith(b"*"))
        try:
            return Data(int(label, 16) & V3_SEQUENCE_MASK, record)
        except ValueError:
            raise ProtocolError(f"{label!r} is not a sequence number") from None

    def _skip_damage(self, problem: str) -> Data | None:
        if not self.skips_damage:
            raise ProtocolError(problem)
        if found := _V3_START.search(self._buffer, self._position + 1):
            self._position = found.start()
            return Data(0, b"")
        if len(self._buffer) - self._position > MAX_RECORD_BYTES:
            raise ProtocolError(problem)
        return None

    def _join_info(self, record: bytes, more: bool) -> Info | None:
        count, offset = int.from_bytes(record[30:32]), int.from_bytes(record[44:46])
        self._info += record[offset : offset + count]
        if len(self._info) > MAX_INFO_BYTES:
            raise ProtocolError(f"an INFO reply is over the limit of {MAX_INFO_BYTES} bytes")
        if more:
            return None
        text, self._info = self._info.decode(errors="replace"), bytearray()
        return Info(text, refused=record[15:18] == b"ERR")
