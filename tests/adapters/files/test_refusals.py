import gzip
import random
import zipfile

import pytest
import xlsxwriter

from tests.running import thermofuse
from thermofuse import UsageError
from thermofuse_adapters.files.formats import workbook

GOOD = "time,A,B\n0,1,2\n1,1,2\n"
BAD_FILES = {
    "is empty": b"\xef\xbb\xbf\r\n",
    "no rows of readings": b"time,T\n",
    "no rows of numbers": b"Dear all,\nhere is the log.\n",
    "is binary": random.Random(1).randbytes(5000),
    "is compressed": gzip.compress(GOOD.encode()),
    "old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    "damaged Parquet": b"PAR1\x15\x00" + bytes(100),
    "damaged workbook": b"PK\x03\x04" + bytes(100),
    "no column of times": b"A,B\n5,2\n3,4\n",
    "no numbers beside": b"time,A\n2024-01-01,on\n2024-01-02,off\n",
    "line of over 1 MiB": b"time,T\n0," + b"1" * 3_000_000,
    "limit is 10,000": b"time" + b",T" * 20_000 + b"\n0" + b",1" * 20_000,
    "line 2 has more numbers than the header": b"time,T\n0,21,5\n1,21,6\n",
    "more than 10,000 series": b"time,tag,value\n"
    + b"".join(b"0,T%d,1\n" % number for number in range(10_001)),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(desk, cause):
    with pytest.raises(UsageError, match=rf"in\.csv: .*{cause}"):
        desk.read(BAD_FILES[cause])
    assert not desk.output.exists()


def test_a_workbook_that_would_fill_the_memory_is_refused(desk, monkeypatch):
    path = desk.folder / "log.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(UsageError, match="over 20,000,000 cells"):
        desk.read(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    with pytest.raises(UsageError, match="unpacks to more than"):
        desk.read(path)


def test_a_zip_archive_is_no_workbook(desk):
    with zipfile.ZipFile(desk.folder / "log.zip", "w") as archive:
        archive.writestr("log.csv", GOOD)
    with pytest.raises(UsageError, match="unpack it"):
        desk.read(desk.folder / "log.zip")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tag C", r'--tag: no series "C" \(choose from A, B\)'),
        ("--estimator kalmann", '^--estimator: .*did you mean "kalman"'),
        ("--estimator kalman --set nois=1", '^--set nois: .*did you mean "noise"'),
        ("--estimator kalman --set noise=-1", "^--set noise: should be"),
        ("--set response_time=30s", "^--set response_time: is a key of a tag.*thermofuse replay"),
        ("--set noise", "^--set noise: should be KEY=VALUE"),
        ("--fuse F --fusion medain", '^--fusion: .*did you mean "median"'),
        ("--fuse F --set fusion.x=1", r"^--set fusion\.x: no key"),
        ("--fusion median", "need --fuse"),
        ("--fuse A", 'has a series "A"'),
        ("--fuse a;b", 'cannot hold ";"'),
        ("--plugin-dir nowhere", "^--plugin-dir: "),
        ("--compare", "needs --report"),
        ("--encoding hex", "--encoding: no encoding"),
        ("--separator ab", "--separator: "),
        ("--interval 0", "--interval: "),
        ("--time-column tim", 'did you mean "time"'),
        ("--time-format fortnights", "--time-format: no format"),
        ("--header-line 9", "--header-line: "),
    ],
)
def test_a_mistake_is_worded_in_terms_of_the_flags(desk, flags, message):
    with pytest.raises(UsageError, match=message):
        desk.filter(GOOD, *flags.split())


def test_series_in_units_that_do_not_convert_are_not_fused(desk):
    with pytest.raises(UsageError, match="choose the members with --tag"):
        desk.filter("time,T (°C),RH (%)\n0,20,40\n", "--fuse", "F")


def test_a_refusal_is_one_line_and_status_2(desk):
    done = thermofuse("filter", desk.folder / "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1
    assert "absent.csv: cannot be read" in done.stderr
