"""Order files: tables, workbooks, encodings, dates and statuses."""
