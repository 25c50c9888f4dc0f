import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bese.errors import BeseError
from bese.formats.text import read_lines, read_table, write_table

CLEAN = "zoë-1 zoë\n話者-1 話者\n"
TABLE = {"zoë-1": "zoë", "話者-1": "話者"}


def saved(tmp_path, content):
    (tmp_path / "utt2spk").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "utt2spk"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_encoding(tmp_path, encoding, mark):
    assert read_table(saved(tmp_path, (mark + CLEAN).encode(encoding))) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "  \n\n\ufeff "),
        CLEAN.strip(),
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ";").replace("\n", ";;\n;;\n"),
        "sep=;\n" + CLEAN.replace(" ", ";"),
        "Utterance ID,Speaker\n" + CLEAN.replace(" ", ","),
        '"zoë-1","zoë"\n"話者-1","話者"\n',
        '"zoë-1"\t"zoë"\n"話者-1"\t"話者"\n',
    ],
)
def test_as_editors_and_spreadsheets_save_it(tmp_path, text):
    assert read_table(saved(tmp_path, text)) == TABLE


def test_commas_and_pipes_in_a_kaldi_table_are_not_delimiters(tmp_path):
    assert read_table(saved(tmp_path, "a,1 sox a,1.wav - |\n")) == {"a,1": "sox a,1.wav - |"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a x\nzoë y\n".encode("cp1252"), "utt2spk:2.*legacy code page.*UTF-8"),
        (b"a \0BFM \4\1\0\0\0" + bytes(range(256)), "binary"),
        (gzip.compress(b"a x\n", mtime=0), "gzip"),
        ("a x\nb y\na z\n", "utt2spk:3: duplicate id 'a', first on line 1"),
        ("a x\nb\n", "utt2spk:2: 'b' has nothing after it"),
    ],
)
def test_errors_name_line_and_cause(tmp_path, content, message):
    with pytest.raises(BeseError, match=message):
        read_table(saved(tmp_path, content))


def test_missing_file(tmp_path):
    with pytest.raises(BeseError, match="absent: no such file"):
        read_table(tmp_path / "absent")


def test_line_numbers_count_blank_lines(tmp_path):
    assert list(read_lines(saved(tmp_path, "\n a \r\n\r\nb"))) == [(2, "a"), (4, "b")]


words = st.text(st.characters(categories=["L", "N", "Pd", "Pc"]), min_size=1, max_size=6)


@given(table=st.dictionaries(words, words, max_size=6))
def test_written_tables_are_in_byte_order_and_read_back(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "table"
    write_table(path, table)
    assert path.read_bytes().splitlines() == sorted(path.read_bytes().splitlines())
    assert read_table(path) == table


@given(content=st.binary(max_size=40) | st.text(' \t\n,;"|ab=').map(str.encode))
def test_any_bytes_give_a_table_or_a_named_error(tmp_path_factory, content):
    path = saved(tmp_path_factory.getbasetemp(), content)
    try:
        assert all(key.split() == [key] and value for key, value in read_table(path).items())
    except BeseError as error:
        assert str(path) in str(error)


WAV_SCP = {"u1": "/my audio/1.wav", "u2": "sox  2.wav -t wav - |"}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("id\tpath", "{key}\t{path}"),
        ("utt_id wav_path", "{key} {path}"),
        ("# recording-id extended-filename", "{key} {path}"),
        ("My recordings,\n,\nid,path", "{key},{path}"),
        ("# exported, by hand\n# today\nid\tpath", "{key}\t{path}"),
        ("# made by hand\n#", "{key} {path}"),
        ("file,path", "{key},{path}"),
        ("id,path,duration", "{key},{path},3.2"),
        ("ID;duration;wav;spk_id;notes", "{key};3,2;{path};s;"),
        ("path\tUtterance ID\tduration (s)", "{path}\t{key}\t3.2"),
        (",id,path", "0,{key},{path}"),
        ("\tid\tpath", "0\t{key}\t{path}"),
    ],
)
def test_a_header_says_which_columns_count(tmp_path, header, row):
    lines = [header, *(row.format(key=key, path=path) for key, path in WAV_SCP.items())]
    (tmp_path / "wav.scp").write_text("\n".join(lines))
    assert read_table(tmp_path / "wav.scp") == WAV_SCP


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("segments", "utterance\trecording\tstart\tend\nu\tr\t0\t1.5\n", "r 0 1.5"),
        ("segments", "segment_id recording_id start_time end_time\nu r 0 1.5\n", "r 0 1.5"),
        ("segments", "start,end,speaker,rec,utt\n0,1.5,s,r,u\n", "r 0 1.5"),
        ("utt2spk", "id\tgender\tspeaker\nu\tf\ts\n", "s"),
        ("utt2dur", "id,path,duration\nu,a.wav,3.2\n", "3.2"),
    ],
)
def test_headers_of_other_tables(tmp_path, name, text, value):
    (tmp_path / name).write_text(text)
    assert read_table(tmp_path / name) == {"u": value}


@pytest.mark.parametrize(
    "text", ["rec\trec.wav\nb\tb.wav\n", "utt spk\n", "utt1\tspk1\nutt2\tspk1\n", "id a\nb c\n", "utt\trec\t0\t1\n"]
)
def test_ids_that_resemble_titles_are_kept(tmp_path, text):
    assert read_table(saved(tmp_path, text)) == dict(line.split(None, 1) for line in text.splitlines())


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("wav.scp", "u,a.wav,3.2\n", "wav.scp:1: has 3 columns"),
        ("wav.scp", "u\ta.wav\t3.2\n", "wav.scp:1: has 3 columns"),
        ("wav.scp", "ID,wav,start,stop\nu,a.wav,0,9\n", "no place for start, stop"),
        ("wav.scp", "path,duration\na.wav,3\n", "is an id"),
        ("wav.scp", "id,path\nu,a,b.wav\n", "wav.scp:2: .*double quotes"),
        ("segments", "utt\trec\tstart\tduration\nu\tr\t1\t2\n", "durations where end times belong"),
        ("utt2spk", "a,s\nb,#N/A\n", "utt2spk:2: #N/A is a spreadsheet's error"),
        ("utt2spk", "a s\n#REF! s\n", "utt2spk:2: #REF! is a spreadsheet's error"),
    ],
)
def test_tables_that_cannot_be_read_say_why(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(BeseError, match=message):
        read_table(tmp_path / name)
