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


def as_bytes(write, *arguments, **options):
    """Return what a writer such as ``frame.to_excel`` puts in a file."""
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def write_table(frame, sep=" ", dec=".", quote=True, row_names=True, corner=False):
    """Follow R's write.table. With `corner`, the row names have a blank name, as in write.csv."""

    def text(cell):
        escape = '""' if corner else '\\"'
        return '"' + str(cell).replace('"', escape) + '"' if quote else str(cell)

    def field(cell):
        if isinstance(cell, str):
            return text(cell)
        return "NA" if cell != cell else f"{cell:.15g}".replace(".", dec)

    lines = [[text("")] * (corner and row_names) + [text(name) for name in frame]]
    for name, *cells in frame.itertuples():
        lines.append([text(name)] * row_names + [field(cell) for cell in cells])
    return "".join(sep.join(line) + "\n" for line in lines)
