"""Markdown tables."""


def milliseconds(seconds):
    return f"{1000 * seconds:,.0f}"


def verdict(met):
    return "met" if met else "**missed**"


def print_table(title, note, header, rows):
    print(f"\n### {title}\n\n{note}\n")
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)
