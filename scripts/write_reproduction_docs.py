"""Put the tables that `make reproduce` left in results/reproduction into docs/reproduction/."""

import re
import sys
from pathlib import Path

import pandas as pd
from write_parameter_docs import table

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "reproduction"
METHODS = {"": "Here", "nuts": "NUTS", "metropolis": "Metropolis"}
BLOCK = re.compile(r"(<!--computed-->\n).*?(<!--end-->)", re.DOTALL)
# Quantities such as "tau_A: 7 days" or "r0[Siaya]" go in a grid, with a column for each name.
NAME_AND_CASE = r"^(?P<name>.+?)(?:: |\[(?=[^]]+]$))(?P<case>.+?)]?$"
MOST_COLUMNS_WITH_INTERVALS = 4


def number(value: float) -> str:
    text = f"{value:.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:.3g}"
    return text.replace("-", "−", 1) if value < 0 else text


def estimate(value: float, low: float, high: float) -> str:
    if pd.isna(value):
        return ""
    return number(value) + ("" if pd.isna(low) else f" ({number(low)}…{number(high)})")


def label(text: str) -> str:
    """Return text with the names of parameters and models as code."""
    return (
        f"`{text}`"
        if re.fullmatch(r"[a-z]\w*(\[.+])?", text)
        else re.sub(r"\w+_\w+", r"`\g<0>`", text)
    )


def theirs(row: pd.Series) -> str:
    return estimate(*row[["published", "published_low", "published_high"]])


def ours(row: pd.Series) -> str:
    text = estimate(*row[["value", "low", "high"]])
    return f"**{text}**" if row["agrees"] is False else text


def by_method(rows: pd.DataFrame) -> str:
    """Return a row for each quantity, and a column for each method."""
    lines = {}
    for quantity, same in rows.groupby("quantity", sort=False):
        first = same.iloc[0]
        scores = re.fullmatch(r"pD (\S+), elpd (\S+)", first["remark"])
        lines[label(quantity)] = {
            "Published": theirs(first),
            **{
                METHODS.get(r["method"], r["method"].capitalize()): ours(r)
                for _, r in same.iterrows()
            },
            **({"pD": scores[1], "Δelpd": scores[2].replace("-", "−")} if scores else {}),
        }
    cells = pd.DataFrame.from_dict(lines, orient="index").reindex(lines).fillna("")
    last = cells.columns.intersection(["pD", "Δelpd"])
    cells = cells[[*cells.columns.drop(last), *last]].loc[:, lambda kept: kept.ne("").any()]
    return table(["", *cells], cells.reset_index().to_numpy().tolist())


def by_case(rows: pd.DataFrame) -> str:
    """Return a row for each case and a column for each name, with any published value below."""
    names = rows["name"].unique().tolist()
    if len(names) > MOST_COLUMNS_WITH_INTERVALS:
        rows = rows.assign(low=float("nan"))
    lines = []
    for case, same in rows.groupby("case", sort=False):
        cells = {
            row["name"]: ours(row) + (f"<br>*{theirs(row)}*" if theirs(row) else "")
            for _, row in same.iterrows()
        }
        lines.append([label(case), *(cells.get(name, "") for name in names)])
    return table(["", *map(label, names)], lines)


def block(rows: pd.DataFrame) -> str:
    rows = rows.fillna({"method": "", "remark": ""}).astype({"agrees": object})
    rows = rows.join(rows["quantity"].str.extract(NAME_AND_CASE))
    possible, parts = rows["evidence"] != "not possible", []
    for (name, evidence), group in rows[possible].groupby(["table", "evidence"], sort=False):
        is_grid = group["name"].notna().all() and group["name"].nunique() > 1
        remarks = [text for text in group["remark"].unique() if text and not text.startswith("pD")]
        parts += [
            f"## {name}, from {evidence}",
            *(label(text) for text in remarks if label(text) not in parts),
            by_case(group) if is_grid and group["method"].nunique() == 1 else by_method(group),
        ]
    missing = rows[~possible][["table", "quantity", "remark"]].map(label).to_numpy().tolist()
    return "\n\n".join([*parts, "## Not possible", table(["Table", "What", "Why"], missing), ""])


def main(folder: Path) -> None:
    for path in sorted(folder.glob("*.csv")):
        rows, page = pd.read_csv(path), PAGES / f"{path.stem}.md"
        if len(unsound := rows["table"][rows["converged"].eq(False)].unique()):
            sys.exit(f"{path} has fits that did not converge, in: {', '.join(unsound)}.")
        before, opening, closing, after = BLOCK.split(page.read_text(encoding="utf-8"))
        page.write_text(f"{before}{opening}\n{block(rows)}{closing}{after}", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "results" / "reproduction")
