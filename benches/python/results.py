"""Where the benchmarks leave their tables."""

from pathlib import Path

FOLDER = Path(__file__).resolve().parents[2] / "target" / "bench"


def save(name: str, lines: list[str]) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"wrote target/bench/{name}")
