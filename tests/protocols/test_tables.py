import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write

from drivers.base.errors import InputError
from protocols.inputs.table import read_table, reader


@given(
    values=st.lists(st.integers(-9999, 9999).map(lambda n: n / 100), min_size=1, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    layout=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Chip 7, Zoë's run\n", "# a comment\n"]),
    heading=st.sampled_from(["Signal (µV)", "SIGNAL [uV]", "signal_uV", "Signal/µV"]),
    trailing=st.booleans(),
    packed=st.booleans(),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, values, encoding, layout, newline, title, heading, trailing, packed
):
    separator, decimal = layout
    rows = [
        ["Time (ms)", heading],
        *([str(n), f"{v:.2f}".replace(".", decimal)] for n, v in enumerate(values)),
    ]
    text = title + "".join(separator.join(row) + separator * trailing + "\n" for row in rows)
    data = text.replace("\n", newline).encode(encoding)
    (path := tmp_path_factory.mktemp("é t") / "t.csv").write_bytes(
        gzip.compress(data) if packed else data
    )
    table = read_table(path)
    assert table.numbers(table.find("signal"), "V") * 1e6 == pytest.approx(values)
    assert table.numbers(table.find("time"), "s") * 1e3 == pytest.approx(range(len(values)))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("v\n0,5\n1,25\n", [0.5, 1.25]),
        ("-0,5\n1,05\n", [-0.5, 1.05]),
        ('n,v\n1,"0,5"\n', [0.5]),
        ('n,v\n1,"1,234.5"\n2,"1,000"\n', [1234.5, 1000]),
        ("n;v\n1;1.234,5\n2;1,000\n", [1234.5, 1]),
        ("t,v\ns,mV\n1,500\n", [0.5]),
        ("t,v\ns,mV\n,cell 3\n1,500\n", [0.5]),
        ("A,B\ns,mV\ntime,signal\n1,500\n", [0.5]),
        ("T,v\n°C,mV\n1,500\n", [0.5]),
        ("Point #,v (mV)\n1,500\n", [0.5]),
        ("n,v\n-,mV\n1,500\n", [0.5]),
        ("T (MS),V (MV)\n1,500\n", [0.5]),
        ("t,v（mV）\n1,500\n", [0.5]),
        ("1,2 # the first\n3,4\n5,-6\n", [2, 4, -6]),
    ],
)
def test_the_last_column(tmp_path, text, values):
    table = read_table(write(tmp_path / "t.csv", text))
    assert table.numbers(table.width - 1, "V").tolist() == values


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,5\n", "one number or two"),
        ('n,v\n1,"1,000"\n', "line 2: '1,000' is ambiguous"),
        ("n;v\n1;0,5\n2;1.234\n", "line 3: .* decimal commas"),
        ('n,v\n0.5,"12,34.5"\n', "line 2: '12,34.5' has a comma, but the file has decimal points"),
        ("t,v\n0,1,0,5\n", "line 2: it has 4 fields, not 2"),
        ("t,v\n0.1,oops\n0.2,1\n0.3,1\n", "line 2: v is 'oops'"),
        ("t,v\n0.1,1\n\n0.2,\n0.3,1\n", "line 4: v is empty"),
        ("t,v (mA)\n0.1,1\n", "'mA', which is no unit of V"),
        ("t,v\n", "no rows"),
    ],
)
def test_nothing_is_misread_silently(tmp_path, text, cause):
    def last_column():
        table = read_table(write(tmp_path / "t.csv", text))
        return table.numbers(table.width - 1, "V")

    with pytest.raises(InputError, match=cause):
        last_column()


@pytest.fixture
def long_table(tmp_path, monkeypatch):
    """Reads 1,000 rows as a long table is read, with another text on line 703 if one is given."""
    monkeypatch.setattr(reader, "LONG", 0)
    monkeypatch.setattr(reader, "_END", 15_000)

    def read(line=None):
        rows = [f"{n},{n / 7!r}, tag {n % 3}" for n in range(1000)]
        if line is not None:
            rows[699] = line
        text = "\n".join(["# a comment", "", "n,v,tag", *rows, "", ""])
        return read_table(write(tmp_path / "t.csv", text))

    return read


def test_a_long_table_keeps_every_digit_and_its_lines(long_table):
    table = long_table("699,nan,last")
    assert isinstance(table.rest, str)  # it was never split into lines
    assert table.as_written(1)[:699].tolist() == [n / 7 for n in range(699)]
    assert table.texts(2)[697:701] == ["tag 1", "tag 2", "last", "tag 1"]
    assert (len(table), table.columns[0][-1]) == (1000, "999")
    with pytest.raises(InputError, match="line 703: v is nan"):
        table.numbers(1)


@pytest.mark.parametrize("line", ["", ",,", "# 1,2,3"])
def test_a_long_table_passes_over_an_empty_row(long_table, line):
    table = long_table(line)
    assert (table.integers(0)[698:700], table.lines[699]) == ([698, 700], 704)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("1,oops,x", "v is 'oops'"), ("1", "v is empty"), ("1,2,x,y", "it has 4 fields")],
)
def test_a_fault_in_a_long_table_has_its_line(long_table, line, cause):
    with pytest.raises(InputError, match=f"line 703: {cause}"):
        long_table(line).numbers(1)
