"""SQL on a cube, through DuckDB."""
