"""DuckDB's bare sums and main index, with no check, store or page: `peer.py FOLDER`.

It prints the number of days and their mean main index.
"""

import sys
from pathlib import Path

import duckdb

if __name__ == "__main__":
    query = Path(__file__).with_suffix(".sql").read_text()
    print(*duckdb.execute(query, {"folder": sys.argv[1]}).fetchone())
