import numpy as np
import pymseed
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.formats import miniseed
from monitor.formats.steim import unpack


def steim_record(values, encoding, start_us):
    record = pymseed.MS3Record(reclen=512)
    record.sourceid, record.formatversion, record.encoding = "FDSN:XX_A__H_H_Z", 2, encoding
    record.starttime, record.samprate = start_us * 1000, 100.0
    return next(record.generate(np.array(values, np.int32), "i"))


def outcome(decode, record):
    try:
        packet = decode(record)
    except miniseed.RecordError:
        return "refused"
    return packet and (packet.stream, packet.start, packet.rate, packet.samples.tolist())


@settings(max_examples=400)
@given(
    st.integers(1, 28).flatmap(lambda n: st.lists(st.integers(-(2**n), 2**n - 1), min_size=1)),
    st.sampled_from([10, 11]),
    st.integers(4 * 10**13, 27 * 10**14),
    st.lists(st.integers(0, 128 * 8 - 1), min_size=1, max_size=30),
)
def test_the_quick_decoder_agrees_with_pymseed_on_good_and_damaged_records(
    values, encoding, start_us, bits
):
    record, decoder = steim_record(values, encoding, start_us), miniseed.Decoder()
    decoder.decode(record)
    assert unpack(record, np.empty(int.from_bytes(record[30:32]), np.int32)) == start_us
    assert outcome(decoder.decode, record) == outcome(decoder._decode_any, record)
    for bit in bits:
        damaged = bytearray(record)
        damaged[bit // 8] ^= 1 << bit % 8
        quick = outcome(decoder.decode, bytes(damaged))
        assert quick == outcome(decoder._decode_any, bytes(damaged))


def test_the_quick_decoder_agrees_with_pymseed_on_real_records(data):
    decoder, count = miniseed.Decoder(), 0
    for folder in sorted(data.glob("*/waveforms")):
        for path in sorted(folder.rglob("*.mseed"))[:6]:
            for _, (_, record) in zip(range(40), miniseed.read_records(path), strict=False):
                assert outcome(decoder.decode, record) == outcome(decoder._decode_any, record)
                count += 1
    assert count > 500
