"""Input that is small to send and would be huge to read. Each command runs with a cap on memory and processor time."""

import bz2
import gzip
import struct
import subprocess
import zipfile
import zlib

import pytest

from rt6c import Rt6cError
from rt6c.service import checkpoint
from rt6c.station.load import load_config
from rt6c.system.blobs import Spool, unpack
from tests.stream.test_stored_checkpoint import CONFIG, STORED
from tests.support.fdsn import serving
from tests.support.live import RT6C
from tests.support.station import Harness, cut, measure, table, write_config

GIGABYTE = 10**9
CAPPED = ["prlimit", "--data=500000000", "--cpu=15", *RT6C]
XML = '<?xml version="1.0"?>\n<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">'


def assert_refused_within_caps(*arguments, words):
    done = subprocess.run([*CAPPED, *arguments], capture_output=True, text=True)
    (message,) = done.stderr.splitlines()
    assert done.returncode == 2 and words in message, message


def repeated_bzip2(block_bytes, size):
    """One stream that unpacks to `size` zeros, made by repeating a block: packing it all would take ten seconds."""
    one = bz2.compress(bytes(block_bytes))
    bits = f"{int.from_bytes(one):0{8 * len(one)}b}"
    end = f"{0x177245385090:048b}"
    block, count, crc = bits[32 : bits.rindex(end)], size // block_bytes, 0
    for _ in range(count):
        crc = (crc << 1 & 0xFFFFFFFF | crc >> 31) ^ int(block[48:80], 2)
    bits = f"{bits[:32]}{block * count}{end}{crc:032b}"
    return int(bits + "0" * (-len(bits) % 8), 2).to_bytes(-(-len(bits) // 8))


def test_a_zip_with_a_bzip2_member_of_a_gigabyte(tmp_path):
    assert bz2.decompress(repeated_bzip2(1000, 3000)) == bytes(3000)
    with zipfile.ZipFile(path := tmp_path / "station.zip", "w") as archive:
        archive.writestr("station.xml", repeated_bzip2(10**7, GIGABYTE))
        archive.filelist[0].compress_type, archive.filelist[0].file_size = zipfile.ZIP_BZIP2, GIGABYTE
    assert_refused_within_caps("init", path, words="unpacks to more than its limit of 256 MiB")


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_such_members_are_still_read_and_checked(tmp_path, method):
    content = bytes(range(256)) * 9000
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("empty", b"")
        archive.writestr("member", content)
    assert [blob.read() for blob in unpack(path, Spool())] == [b"", content]
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", zlib.crc32(content)), b"oops"))
    with pytest.raises(Rt6cError, match="checksum of member is wrong"):
        unpack(path, Spool())


def test_a_gzip_reply_of_a_gigabyte(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with serving(None, None) as server:
        server.gzip_reply = gzip.compress(bytes(10**7)) * 100
        assert_refused_within_caps("init", server.url, "--station", "XX.A", words="more than the limit of 64 MiB")


@pytest.mark.parametrize("part", ["a", '"a b" ', "'.'"])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
def test_a_key_of_40_000_dotted_parts(tmp_path, part, line):
    (path := tmp_path / "rt6c.toml").write_text("# fine\n" + line.format(".".join([part] * 40_000)))
    if (part, line) == ("a", "{} = 1"):
        assert_refused_within_caps("check", path, words="line 2 has a key of more than 32 dotted parts")
    with pytest.raises(Rt6cError, match="line 2 has a key"):
        load_config(path)


@pytest.mark.parametrize("filling", ["<Station ", '<Station code="A">' + "<!-- -->" * 3], ids=["tags", "elements"])
def test_30_000_unclosed_stations(tmp_path, filling):
    (tmp_path / "station.xml").write_text(XML + filling * 30_000 + "</Station>" * ("code" in filling))
    config = write_config(tmp_path / "rt6c.toml", table(station={"inventory": "station.xml"}))
    assert_refused_within_caps("stationxml", config, "-o", tmp_path / "out.xml", words="is not valid StationXML")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("latitude = " + "9" * 5000, "a number of thousands of digits"),
        ("latitude = 0x" + "f" * 5000, "latitude"),
        ('inventory = "~nobody-here/x.xml"', "inventory.*~nobody-here is nobody's home folder"),
    ],
    ids=["digits", "hexadecimal", "home"],
)
def test_a_value_that_python_refuses_gets_a_message(tmp_path, line, words):
    path = write_config(tmp_path / "rt6c.toml", table())
    path.write_text(path.read_text().replace("[[station]]", f"[[station]]\n{line}"))
    with pytest.raises(Rt6cError, match=words):
        load_config(path)


@pytest.mark.parametrize(("part", "value"), [("window", {"filled": 10**6}), ("upset", {"held": -1}), ("window", 7)])
def test_a_forged_checkpoint_cannot_index_outside_a_kernels_state(tmp_path, part, value):
    pipeline = Harness(CONFIG).feed(cut(measure(seconds=12))).pipeline
    checkpoint.save(path := tmp_path / "state", checkpoint.take(pipeline, {}), pipeline)
    stored = checkpoint.load(path)
    state = stored.stations[0].state
    state[part] = state[part] | value if isinstance(value, dict) else value
    with pytest.raises(Rt6cError, match="cannot resume from the checkpoint"), checkpoint.resuming_from(path):
        checkpoint.apply(stored, Harness(CONFIG).pipeline)


def test_a_deeply_nested_checkpoint_is_set_aside(tmp_path, caplog):
    body = b"\x81\xa1x" + b"\x91" * 100_000 + b"\0"
    stored = STORED.with_name("version-2.checkpoint")
    (tmp_path / "state").write_bytes(stored.read_bytes()[:20] + struct.pack("<I", zlib.crc32(body)) + body)
    assert checkpoint.load(tmp_path / "state") is None
    assert "is damaged" in caplog.text
