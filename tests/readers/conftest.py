import warnings

import pytest

import bayesmort as bm


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read text as a file. A warning that the test does not expect fails it."""

    def read(content, *, warns=None, **options):
        source = write(content) if isinstance(content, str | bytes) else content
        if warns:
            with pytest.warns(bm.DataWarning, match=warns):
                return bm.read(source, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return bm.read(source, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(sheets, name="book.xlsx"):
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return workbook
