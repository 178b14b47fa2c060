import gzip

import numpy as np
import pytest

from motifwatch.core.edges import EdgeBatch
from motifwatch.errors import InputError
from motifwatch.stream.files.finished import FileStream
from motifwatch.stream.formats.growing_file import LineDecoder
from motifwatch.stream.formats.messages import MessageDecoder, encode_messages
from motifwatch.stream.formats.settings import InputSettings
from tests.stream.formats.reading import at, write

DEFAULTS = InputSettings()


def follow(path, step, settings=DEFAULTS, restart=False):
    """The file's edges and rejections, as it is read `step` bytes at a time."""
    data, decoder = path.read_bytes(), LineDecoder.for_file(path, settings)
    offset, batches, reasons = decoder.start, [], []
    for end in [*range(offset + step, len(data), step), len(data)]:
        decoder = LineDecoder.for_file(path, settings) if restart else decoder
        records, offsets, size = decoder.split(data[offset:end], final=end == len(data))
        decoded = decoder.decode(records, offset + offsets)
        batches.append(decoded.edges)
        reasons += [fault.reason for fault in decoded.rejected]
        offset += size
    return EdgeBatch.concat(batches).sorted(), reasons


def assert_all_ways_agree(path, step, settings=DEFAULTS, restart=False):
    stream = FileStream(path, settings, quiet=True)
    edges = EdgeBatch.concat(list(stream))
    followed, reasons = follow(path, step, settings, restart)
    sent = MessageDecoder(settings).decode(encode_messages(edges)).edges
    assert len(edges)
    assert np.array_equal(edges.digests, followed.digests)
    assert np.array_equal(edges.digests, sent.digests)
    assert reasons == [rejection.reason for rejection in stream.report.rejections]


FILES = {
    "bank": '\ufeffTitle\r\n\r\nfrom;to;date;amount\r\n"a\r\nb";c;03/04/2026;1.234\r\n;;;\r\n'
    "c;;04/04/2026;1\r\n# note\r\nc;d;13/04/2026;2,5\nd;a;14/04/2026;3",
    "cp1252": "src,dst,time\na,b,1\nZoë,b,2\n".encode("cp1252"),
    "edge list": "# comment\n1 2 0\n\n2 3 1000000000000\nnonsense\n3 4 1000000000001\n",
    "json lines": '{"src":"a","dst":"b","time":0}\r\n\nnope\n{"from":"b","to":"c","ts":1.5,"amount":2}\n',
    "twins": "Txhash,From,To,UnixTimestamp\n" + "0xA,a,b,1\n0xA,a,c,1\n" * 3,
}


@pytest.mark.parametrize("step", [7, 1000])
@pytest.mark.parametrize("name", FILES)
def test_replay_follow_and_messages_give_the_same_edges(tmp_path, name, step):
    assert_all_ways_agree(write(tmp_path, FILES[name]), step, restart=True)


def test_the_same_edges_in_a_named_code_page(tmp_path):
    path = write(tmp_path, "Выписка\nкто,кому,time\nЗоя,Ян,1\n".encode("cp1251"))
    assert_all_ways_agree(path, 5, InputSettings(encoding="cp1251", columns={"src": "кто", "dst": "кому"}))


def test_the_same_edges_from_real_files(tmp_path, data):
    streams = [data / "temporal" / f"soc-sign-bitcoin{name}.csv.gz" for name in ("otc", "alpha")]
    unpacked = [write(tmp_path, gzip.decompress(path.read_bytes()), path.stem) for path in streams]
    for path in [*(data / "exports").iterdir(), *unpacked]:
        assert_all_ways_agree(path, 50_000)


@pytest.mark.parametrize(
    "text", ["", "src,ds", "# soon\n", "src,dst,time\n", "src,dst,time\na,b,17", '{"src":"a"']
)
def test_there_is_no_decoder_before_the_first_whole_record(tmp_path, text):
    assert LineDecoder.for_file(write(tmp_path, text), DEFAULTS) is None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("src,dst,time\na,b,1\n".encode("utf-16"), "use replay for a file in utf-16"),
        ('[{"src":"a","dst":"b","time":1}]\n', "use replay for a JSON document"),
        ("src,dst,time\na,b,03/04/2026\n", "--date-order"),
        ("wer,wem,wann\na,b,1\n", "--columns"),
    ],
    ids=range(4),
)
def test_a_file_that_cannot_be_followed_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        LineDecoder.for_file(write(tmp_path, content), DEFAULTS)


@pytest.mark.parametrize(
    ("first", "poison"),
    [("2026-04-03", "03/04/2026"), ("03/04/2026\na,b,13/04/2026\na,b,14/04/2026", "04/15/2026")],
)
def test_a_bad_line_that_was_appended_does_not_keep_a_restart_from_reading(tmp_path, first, poison):
    edges, reasons = follow(write(tmp_path, f"src,dst,time\na,b,{first}\na,b,{poison}\n"), 1000)
    assert (edges.time[0], len(reasons)) == (at("2026-04-03"), 1)
