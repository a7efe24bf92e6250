"""The Parquet archive as DuckDB reads it."""

import glob
from pathlib import Path
from typing import Any

import duckdb

TABLES = ("readings", "states", "stops", "maintenance", "usage", "alerts", "projections", "rejects")


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def files(self, table: str) -> list[Path]:
        # Unlike `Path.glob`, this passes over a folder that retention deletes meanwhile.
        return sorted(self.folder / name for name in glob.glob(f"{table}/date=*/*.parquet", root_dir=self.folder))

    def query(self, sql: str) -> list[dict[str, Any]]:
        """Each table that has files is a view of its name. Times come back in UTC."""
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
            database.execute("SET TimeZone = 'UTC'")
            for table in (*TABLES, "event_details", "withdrawals"):
                if files := self.files(table):
                    database.read_parquet([str(file) for file in files], hive_partitioning=True).create_view(table)
            result = database.sql(sql)
            return [dict(zip(result.columns, row, strict=True)) for row in result.fetchall()]

    def rows(self, table: str) -> list[dict[str, Any]]:
        return self.query(f'SELECT * FROM "{table}"') if self.files(table) else []

    def count(self, table: str) -> int:
        return int(self.query(f'SELECT count(*) AS n FROM "{table}"')[0]["n"]) if self.files(table) else 0
