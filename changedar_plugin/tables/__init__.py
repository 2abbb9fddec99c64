"""Users' files as cells: decoding, workbooks, numbers and timestamps."""
