"""Other programs' files, in and out: a module for each format.

- `arc_one_log`: the log of ArC ONE Control, in and out.
- `arc_two_store`: the HDF5 file of arc2control, in.
- `b1500`, `keithley_2400`, `workbook` (with `clarius`) and `plain_table`: other instruments'
  tables, in. `columns` is what they share: from a table's columns to readings.
- `tables`: results and readings as CSV, JSON and plain text, out.

To import another format, write a module that is an `importer.Importer`, and add it to
`importing.IMPORTERS`.
"""
