"""Readers for the files of a study: CSV tables, workbooks, `study.toml` and MATPOWER cases."""
