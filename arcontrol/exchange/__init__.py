"""Other programs' files, in and out: a module for each format.

- `arc_one_log`: the log of ArC ONE Control, in and out.
- `two_columns`: another instrument's voltage and current, or time and resistance, in.
- `tables`: results and readings as CSV, JSON and plain text, out.

To import another format, write a module that is an `importer.Importer`, and add it to
`importing.IMPORTERS`.
"""
