"""Make files in memory, and read them."""

import io
import zipfile

import openpyxl

from oclust_stats import read_file


def open_table(content, **options):
    return read_file(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def read(content, **options):
    """Return the measurements, and the notes as one text."""
    table = open_table(content, **options)
    return table.measurements, " ".join(table.notes)


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def rewritten(archive, change):
    """Return a zip archive with `change(name, content)` in place of each member."""
    with zipfile.ZipFile(io.BytesIO(archive)) as source:
        return zipped({name: change(name, source.read(name)) for name in source.namelist()})
