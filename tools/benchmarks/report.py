"""Write measured figures into the manual's pages."""

from tools.harness.processes import ROOT


def write_section(page: str, name: str, text: str) -> None:
    """Replace the text between the two HTML comments of that name in a page of the manual."""
    path, begin, end = next((ROOT / "docs").rglob(page)), f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = path.read_text().partition(begin)
    path.write_text(f"{before}{begin}{text.strip()}\n{end}{rest.partition(end)[2]}")
    print(text, flush=True)


def table(*rows: tuple[object, ...]) -> str:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
